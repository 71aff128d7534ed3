# The study sets model.closure. These truths are not the ones that it was learnt from.
nature: {model: lorenz96_two_scale}
method: {name: letkf, members: 20}
inflation: 1.1
sweep:
  seed: [11, 12, 13]
