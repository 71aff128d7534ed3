# Free runs that start a millionth away from the truth. The spectra are of the same models.
cycles: 500
model: {dt: 0.025}     # half the usual step, for the large forcings
observations: {every: 2}
initial: {variance: 1.0e-12}
method: none
sweep:
  model.forcing: [4, 5, 6, 8, 12, 16]
  seed: {from: 1, to: 10}
