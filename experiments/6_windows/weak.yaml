model: {forcing: 6}
nature: {model: {forcing: 8}}
method: {name: 4dvar, probes: 0}
sweep:
  method.window: [1, 2, 4, 8, 12]
  method.model_error_variance: [0.003, 0.01, 0.03, 0.1, 0.3]
  method.background.variance: [0.03, 0.1, 0.3, 0.6, 1.5, 5]
  seed: {from: 1, to: 3}
