# 100 one-year runs.
method: {name: letkf, members: 10}
sweep:
  inflation.factor: [1.04, 1.06, 1.08, 1.1, 1.15]
  method.localization.length: [3, 4, 5, 6]
  seed: {from: 1, to: 5}
