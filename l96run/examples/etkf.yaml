# Ensemble transform Kalman filter. With no localization it needs well over 13 members.
# Analysis RMSE: 0.19
method:
  name: etkf
  members: 24
inflation: 1.04
