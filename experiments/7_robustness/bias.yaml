model: {forcing: 6}
nature: {model: {forcing: 8}}
method: letkf
robust: bias_compensation
sweep:
  inflation.factor: [1.1, 1.3, 1.6, 2.2]
  robust.bias: [0, 0.1, 0.2, 0.3, 0.5, 0.7, 1]
  seed: {from: 1, to: 3}
