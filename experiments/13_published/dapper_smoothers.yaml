# The smoothers on the standard set-up.
# Expected: rmse_analysis, or what a case names, from runs of DAPPER 1.8.1.
cycles: 2000
initial: {variance: 0.1}
sweep:
  cases:
    enks_lag_1:          # expected 0.170 for rmse_smoothed
      method: {name: enks, members: 24, lag: 1}
      inflation: 1.04
    enks_lag_4:          # expected 0.142 for rmse_smoothed
      method: {name: enks, members: 24, lag: 4}
      inflation: 1.04
    enks_lag_10:         # expected 0.116 for rmse_smoothed
      method: {name: enks, members: 24, lag: 10}
      inflation: 1.04
    enks_lag_20:         # expected 0.095 for rmse_smoothed
      method: {name: enks, members: 24, lag: 20}
      inflation: 1.04
    every_4_window_1:    # expected 0.314
      method: {name: ienks, members: 25, window: 1, shift: 1, rotate: true}
      inflation: 1.1
      observations: {every: 4}
      cycles: 800
    every_4_window_2:    # expected 0.309
      method: {name: ienks, members: 25, window: 2, shift: 1, rotate: true}
      inflation: 1.1
      observations: {every: 4}
      cycles: 800
    every_4_window_4:    # expected 0.295
      method: {name: ienks, members: 25, window: 4, shift: 1, rotate: true}
      inflation: 1.1
      observations: {every: 4}
      cycles: 800
    every_8_window_1:    # expected 0.390
      method: {name: ienks, members: 25, window: 1, shift: 1, rotate: true}
      inflation: 1.21
      observations: {every: 8}
      cycles: 800
    every_8_window_2:    # expected 0.366
      method: {name: ienks, members: 25, window: 2, shift: 1, rotate: true}
      inflation: 1.21
      observations: {every: 8}
      cycles: 800
  seed: [1, 2, 3]
