# Hénon (1976): the map, with both variables observed precisely.
# Run it with `l96run sweep`.
# Source: A two-dimensional mapping with a strange attractor. Commun. Math. Phys. 50, 69-77. Only the model is taken
#   from it.
# Expected: rmse_analysis, the mean of three runs of another implementation.
cycles: 3000
burn_in: 100
model: henon
observations: {error_variance: 1.0e-4}
initial: {variance: 1.0e-4}
sweep:
  cases:
    ekf:                 # expected 0.00404
      # From a plain NumPy filter.
      method: ekf
      inflation: 1.5
    etkf_5:              # expected 0.00396
      # From DAPPER 1.8.1.
      method: {name: etkf, members: 5}
      inflation: {factor: 1.44, when: posterior}
  seed: [1, 2, 3]
