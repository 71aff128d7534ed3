method: 3dvar
sweep:
  method.background.variance: [0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2]
  seed: {from: 1, to: 3}
