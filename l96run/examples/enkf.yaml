# Stochastic EnKF. Its perturbed observations add sampling noise, so it needs many members.
# Analysis RMSE: 0.22
method:
  name: enkf
  members: 40
  localization: none
inflation: 1.124
