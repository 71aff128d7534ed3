method: {name: letkf, members: 10, localization: gaspari_cohn}
sweep:
  inflation.factor: [1.01, 1.03, 1.06, 1.1, 1.2, 1.4]
  method.localization.length: [1, 2, 3, 5, 7, 10, 14]
  seed: {from: 1, to: 3}
