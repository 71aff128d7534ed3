# Sakov and Oke (2008): the quasi-geostrophic ocean, observed along satellite tracks. A run takes minutes.
# Run it with `l96run sweep`.
# Source: A deterministic formulation of the ensemble Kalman filter. Tellus A 60, 361-371, figure 7.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in QG/sakov2008.
cycles: 300
burn_in: 50
model: qg
nature: {spinup: 2700}
observations: {every: 4, network: tracks, error_variance: 4}
initial: {climate: {spinup: 700, cycles: 4000}}
sweep:
  cases:
    letkf_25:            # expected 0.64
      method: {name: letkf, members: 25, localization: {length: 10}}
      inflation: {factor: 1.0816, when: posterior}
    ensrf_25:            # expected 0.62
      method: {name: ensrf, members: 25, localization: {length: 10}}
      inflation: {factor: 1.0816, when: posterior}
  seed: [1, 2, 3]
