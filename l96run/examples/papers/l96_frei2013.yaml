# Frei and Künsch (2013): every other site every 2 days, with 400 members.
# Run it with `l96run sweep`.
# Source: Bridging the ensemble Kalman and particle filters. Biometrika (2013), tables 1 and 3.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/frei2013bridging.
cycles: 250
burn_in: 50
observations: {every: 8, network: {name: regular, count: 20}, error_variance: 0.5}
initial: {variance: 0.001}
sweep:
  cases:
    enkf_n_400:          # expected 0.8
      method: {name: enkf_n, members: 400, rotate: true}
      inflation: none
    letkf_400:           # expected 0.79
      method: {name: letkf, members: 400, rotate: true, localization: {length: 5.49}}
      inflation: {factor: 1.0201, when: posterior}
      cycles: 150
    3dvar:               # expected 2.42
      method: {name: 3dvar, background: {name: climatology, scale: 1}, probes: 0}
  seed: [1, 2, 3]
