# Extended Kalman filter. Without inflation it diverges: try --set inflation=1.
# Analysis RMSE: 0.22
method: ekf
inflation: 1.1         # multiplies the forecast covariance
