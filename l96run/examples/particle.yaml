# The particle filter on Lorenz-63, where it has half the error of an ensemble Kalman filter.
model: lorenz63
observations: {every: 25, error_variance: 2}
method: {name: particle, members: 800, resample_below: 0.2, jitter: 1.1}
