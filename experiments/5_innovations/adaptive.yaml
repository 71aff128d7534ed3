cycles: 2920
burn_in: 730
nature: {model: {forcing: 8}}
method: letkf
inflation: adaptive
sweep:
  model.forcing: [8, 7.5, 7, 6]
  inflation.estimator: [gaussian, omb_omb, amb_omb]
  seed: {from: 1, to: 3}
