# Bocquet, Raanes and Hannart (2015): the EnKF-N against a tuned ETKF.
# Run it with `l96run sweep`.
# Source: Expanding the validity of the ensemble Kalman filter without the intrinsic need for inflation. Nonlin.
#   Processes Geophys. 22, 645-662, figure 3.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/sakov2008.
cycles: 2400
burn_in: 400
initial: {variance: 0.001}
sweep:
  cases:
    etkf_20:             # expected 0.2
      method: {name: etkf, members: 20, rotate: true}
      inflation: {factor: 1.0816, when: posterior}
    enkf_n_20:           # expected 0.24
      method: {name: enkf_n, members: 20}
      inflation: none
    enkf_n_20_certain:   # expected 0.19
      method: {name: enkf_n, members: 20, certainty: 2}
      inflation: none
  seed: [1, 2, 3]
