model: {forcing: 6}
nature: {model: {forcing: 8}}
method: {name: letkf, members: 20}
inflation: additive
sweep:
  inflation.variance: [0.02, 0.04, 0.08, 0.16, 0.32]
  method.localization.length: [0.5, 1, 2, 4, 7]
  seed: {from: 1, to: 3}
