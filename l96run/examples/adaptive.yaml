# Nothing is tuned: R starts four times too large, and both it and the inflation are learnt while cycling.
# Analysis RMSE: 0.21
observations:
  assumed: {error_variance: 4, adaptive: true}
method: letkf
inflation: {name: adaptive, estimator: gaussian}
