# Inflation against localization, over three seeds. Run it with `l96run sweep`.
method: letkf
sweep:
  inflation.factor: [1.02, 1.05, 1.1, 1.2]
  method.localization.length: [2, 4, 6, 9]
  seed: {from: 1, to: 3}
