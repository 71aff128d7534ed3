method: {name: 4dvar, probes: 0}
sweep:
  method.window: [1, 2, 4, 8, 12, 16]
  method.background.variance: [0.002, 0.005, 0.012, 0.025, 0.05, 0.1, 0.2, 0.3, 0.6]
  seed: {from: 1, to: 3}
