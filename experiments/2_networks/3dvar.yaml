method: 3dvar
sweep:
  observations.network.name: [regular, block]
  observations.network.count: [10, 15, 20, 25, 30, 35, 40]
  method.background.variance: [0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 64]
  seed: {from: 1, to: 3}
