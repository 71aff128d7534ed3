method: {name: letkf, localization: gaspari_cohn}
sweep:
  method.name: [enkf, ensrf, letkf]
  method.members: [4, 6, 10, 20, 40]
  inflation.factor: [1, 1.01, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8]
  method.localization.length: [0.5, 1, 2, 4, 7, 12, 24, 100]
  seed: {from: 1, to: 3}
