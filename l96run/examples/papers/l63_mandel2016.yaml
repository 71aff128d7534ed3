# Mandel, Bergou, Gürol, Gratton and Kasanický (2016): the EnKF on Lorenz-63, observed through x³.
# Run it with `l96run sweep`.
# Source: Hybrid Levenberg-Marquardt and weak-constraint ensemble Kalman smoother method. Nonlin. Processes Geophys. 23,
#   59-73, figure 5.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/mandel2016. It adds the model's noise at every step, and
#   l96run once a cycle.
cycles: 800
burn_in: 100
model: {name: lorenz63, noise_variance: 0.01}
observations: {error_variance: 8, operator: cubic}
initial: {variance: 2}
sweep:
  cases:
    every_55_100:        # expected 0.2
      # DAPPER 1.8.1 no longer gives this: its set-up stops with a TypeError.
      method: {name: enkf, members: 100}
      inflation: {factor: 1.1025, when: posterior}
      observations: {every: 55}
    every_35_100:        # expected 0.2
      # DAPPER 1.8.1 no longer gives this: its set-up stops with a TypeError.
      method: {name: enkf, members: 100}
      inflation: {factor: 1.0609, when: posterior}
      observations: {every: 35}
    every_35_10:         # expected 0.64
      # DAPPER 1.8.1 no longer gives this: its set-up stops with a TypeError.
      method: {name: enkf, members: 10}
      inflation: {factor: 1.44, when: posterior}
      observations: {every: 35}
    every_5_100:         # expected 0.05
      # DAPPER 1.8.1 no longer gives this: its set-up stops with a TypeError.
      method: {name: enkf, members: 100}
      inflation: {factor: 1.0609, when: posterior}
      observations: {every: 5}
    every_5_10:          # expected 0.09
      # DAPPER 1.8.1 no longer gives this: its set-up stops with a TypeError.
      method: {name: enkf, members: 10}
      inflation: {factor: 1.44, when: posterior}
      observations: {every: 5}
  seed: [1, 2, 3]
