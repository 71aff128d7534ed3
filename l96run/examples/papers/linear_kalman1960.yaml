# Kalman (1960): a random walk, on which the filter is exact.
# Run it with `l96run sweep`.
# Source: A new approach to linear filtering and prediction problems. J. Basic Eng. 82, 35-45. The set-up is DAPPER's
#   Id.
# Expected: hah_actual, the mean square error of the analysis. With Q = 1 and R = 2, the Riccati equation gives B = 2
#   and A = 1.
cycles: 2000
burn_in: 0
model: {name: linear, size: 4, noise_variance: 1}
observations: {error_variance: 2}
sweep:
  cases:
    3dvar:               # expected 1
      method: {name: 3dvar, background: {name: diagonal, variance: 2}}
    ekf:                 # expected 1
      method: {name: ekf}
      inflation: none
    etkf_100:            # expected 1
      method: {name: etkf, members: 100}
      inflation: none
  seed: [1, 2, 3]
