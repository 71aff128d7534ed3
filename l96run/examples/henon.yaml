# The EKF on the Henon map. The example henon_bursts shows why it needs inflation.
# Analysis RMSE: 0.004
model: henon
observations: {error_variance: 1.0e-4}
initial: {variance: 1.0e-4}      # a start far from the attractor overflows
method: ekf
inflation: 1.5
