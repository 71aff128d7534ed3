# Sakov, Oliver and Bertino (2012): the iterative EnKF, with 3 days between observations.
# Run it with `l96run sweep`.
# Source: An iterative EnKF for strongly nonlinear systems. Mon. Wea. Rev. 140, 1988-2004, table 3.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/sakov2008.
cycles: 700
burn_in: 50
observations: {every: 12}
initial: {variance: 0.001}
sweep:
  cases:
    ienks_25:            # expected 0.46
      method: {name: ienks, members: 25, window: 1, max_iterations: 10, rotate: true}
      inflation: {factor: 1.44, when: posterior}
    ienks_25_certain:    # expected 0.46
      method: {name: ienks, members: 25, window: 1, max_iterations: 10, certainty: 2, rotate: true}
      inflation: none
  seed: [1, 2, 3]
