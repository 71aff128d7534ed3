# 4D-LETKF: one analysis for each day of observations. Compare its RMSE at window ends with a filter's.
# Analysis RMSE: 0.19
method:
  name: letkf
  members: 20
  window: 4
inflation: 1.25        # once per window
