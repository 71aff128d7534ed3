# The exact Kalman smoother of x' = 0.95 x + noise. The truth lies in its 95% interval 95% of the time.
model: {name: linear, size: 1, a: 0.95, noise_variance: 1}
method: {name: eks, lag: 20}
