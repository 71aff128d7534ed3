model: {forcing: 6}
nature: {model: {forcing: 8}}
method: 4dvar
sweep:
  method.window: [1, 2, 4, 8, 12]
  method.model_error_variance: [0, 0.01, 0.03, 0.1]
  method.background.variance: [0.1, 0.3, 0.6]
  seed: {from: 1, to: 3}
