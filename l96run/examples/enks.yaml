# The ensemble Kalman smoother, whose dataset `smoothed` has also seen the next 10 cycles.
method: {name: enks, members: 24, lag: 10}
inflation: 1.04
