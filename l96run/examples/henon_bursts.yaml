# The EKF's rare bursts of error on the Henon map. Run it again with --set inflation=1.5, which all but ends them.
# The mean error is 0.004 either way, so give both results to `l96run plot --kind rmse`.
seed: 4                          # some seeds have no burst
cycles: 20000
model: henon
observations: {error_variance: 1.0e-4}
initial: {variance: 1.0e-4}
method: ekf
inflation: none
