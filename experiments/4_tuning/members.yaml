method: {name: letkf, localization: gaspari_cohn}
sweep:
  method.name: [enkf, ensrf, letkf]
  method.members: [4, 6, 10, 20, 40]
  inflation.factor: [1.02, 1.05, 1.1, 1.2]
  method.localization.length: [1, 2, 4, 7, 12]
  seed: {from: 1, to: 3}
