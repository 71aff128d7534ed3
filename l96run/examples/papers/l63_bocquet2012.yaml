# Bocquet and Sakov (2012): the iterative EnKF on Lorenz-63, with and without a tuned inflation.
# Run it with `l96run sweep`.
# Source: Combining inflation-free and iterative ensemble Kalman filters for strongly nonlinear systems. Nonlin.
#   Processes Geophys. 19, 383-399, figure 11.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/bocquet2012.
cycles: 800
burn_in: 100
model: {name: lorenz63}
initial: {variance: 2}
sweep:
  cases:
    ienks_10:            # expected 0.22
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
      observations: {every: 25, error_variance: 1}
    ienks_3:             # expected 0.23
      method: {name: ienks, members: 3, window: 1, max_iterations: 10}
      inflation: {factor: 1.0816, when: posterior}
      observations: {every: 25, error_variance: 1}
    ienks_3_certain:     # expected 0.22
      method: {name: ienks, members: 3, window: 1, max_iterations: 10, certainty: 1}
      inflation: none
      observations: {every: 25, error_variance: 1}
    often_10:            # expected 0.13
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
      cycles: 1500
      burn_in: 320
      observations: {every: 5, error_variance: 1}
    often_3:             # expected 0.13
      method: {name: ienks, members: 3, window: 1, max_iterations: 10}
      inflation: {factor: 1.0404, when: posterior}
      cycles: 1500
      burn_in: 320
      observations: {every: 5, error_variance: 1}
    often_3_certain:     # expected 0.15
      method: {name: ienks, members: 3, window: 1, max_iterations: 10, certainty: 1}
      inflation: none
      cycles: 1500
      burn_in: 320
      observations: {every: 5, error_variance: 1}
    often_3_surer:       # expected 0.14
      method: {name: ienks, members: 3, window: 1, max_iterations: 10, certainty: 2}
      inflation: none
      cycles: 1500
      burn_in: 320
      observations: {every: 5, error_variance: 1}
    noisy_3_certain:     # expected 0.7
      method: {name: ienks, members: 3, window: 1, max_iterations: 10, certainty: 1}
      inflation: none
      observations: {every: 25, error_variance: 8}
  seed: [1, 2, 3]
