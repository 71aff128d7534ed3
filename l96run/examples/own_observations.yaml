# Your own observations. There is no truth, so no RMSE, but every innovation statistic works.
model: {size: 8}
observations:
  file: own_observations.csv     # a path may be relative to the config
  error_variance: 1.0
method: {name: etkf, members: 12}
inflation: adaptive
