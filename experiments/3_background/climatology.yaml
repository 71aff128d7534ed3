cycles: 2920
observations: {network: regular}
method: {name: 3dvar, background: climatology}
sweep:
  observations.network.count: [40, 20]
  method.background.scale: [0.006, 0.01, 0.015, 0.022, 0.04, 0.08, 0.15, 0.3]
  seed: {from: 1, to: 3}
