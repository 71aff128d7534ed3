# A random walk, where the Kalman filter is exact: the analysis variance settles at (sqrt(5) - 1) / 2.
# Analysis RMSE: 0.78
model: {name: linear, size: 40, a: 1, noise_variance: 1}
nature: {spinup: 0}
method: ekf
