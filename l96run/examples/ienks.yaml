# The iterative ensemble Kalman smoother, with observations so far apart that a linear update is poor.
cycles: 500
observations: {every: 8}
method: {name: ienks, members: 25, window: 1, rotate: true}
inflation: 1.21
