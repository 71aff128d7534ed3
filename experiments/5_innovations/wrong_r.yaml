# The true R is 1.
method: letkf
inflation: 1.1
sweep:
  observations.assumed.error_variance: [0.125, 0.25, 0.5, 1, 2, 4, 8]
  seed: {from: 1, to: 3}
