# Ensemble transform Kalman filter. With no localization it needs about 20 members, or it diverges.
# Analysis RMSE: 0.19
method:
  name: etkf
  members: 24
inflation: 1.04
