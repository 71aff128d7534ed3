# Correlated observation errors that the filter takes for independent; `diagnose` finds them.
# Analysis RMSE: 0.19
observations:
  error_correlation_length: 2
  assumed: {error_correlation_length: 0}   # remove this line to use the true R
method: letkf
inflation: 1.05
