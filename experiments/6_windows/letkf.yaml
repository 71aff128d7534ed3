method: {name: letkf, members: 20, localization: gaspari_cohn}
initial: {variance: 0.1}     # a long window is no longer linear in a spread of 1
sweep:
  method.window: [1, 2, 4, 8, 12, 16]
  inflation.factor: [1.01, 1.03, 1.06, 1.12, 1.25, 1.5, 2, 3, 5, 10]
  method.localization.length: [0.5, 1, 2, 4, 7, 12, 24]
  seed: {from: 1, to: 3}
