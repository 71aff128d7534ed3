# The EKF on the Henon map. With inflation 1 its error has rare bursts.
# Analysis RMSE: 0.004
model: henon
observations: {error_variance: 1.0e-4}
initial: {variance: 1.0e-4}      # a start far from the attractor overflows
method: ekf
inflation: 1.5
