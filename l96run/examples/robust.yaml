# One observation in twenty is a gross error. Try --set robust=none.
# Analysis RMSE: 0.23
observations:
  outliers: {fraction: 0.05, variance: 100}
method: letkf
inflation: 1.05
robust: {name: huber, clip: 2.5}   # standard deviations of the innovation
