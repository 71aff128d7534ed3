cycles: 2920
burn_in: 730
nature: {model: {forcing: 8}}
method: letkf
sweep:
  model.forcing: [8, 7.5, 7, 6]
  inflation.factor: [1.02, 1.05, 1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2, 2.4, 3]
  seed: {from: 1, to: 3}
