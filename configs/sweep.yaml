# Inflation against localization, over three seeds: l96run sweep configs/sweep.yaml
method: letkf
sweep:
  inflation.factor: [1.02, 1.05, 1.1, 1.2]
  method.localization.length: [2, 4, 6, 9]
  seed: {from: 1, to: 3}
