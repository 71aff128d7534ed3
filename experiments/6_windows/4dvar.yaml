method: 4dvar
sweep:
  method.window: [1, 2, 4, 8, 12, 16]
  method.background.variance: [0.012, 0.025, 0.05, 0.1, 0.2, 0.3]
  seed: {from: 1, to: 3}
