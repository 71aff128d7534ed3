cycles: 2920
observations: {network: regular}
method: {name: 3dvar, background: diagonal}
sweep:
  observations.network.count: [40, 20]
  method.background.variance: [0.08, 0.13, 0.2, 0.3, 0.5, 1, 2, 4]
  seed: {from: 1, to: 3}
