cycles: 500
burn_in: 100
initial: {variance: 0.1}
sweep:
  cases:
    ETKF: {method: {name: etkf, rotate: true}}
    iEnKS: {method: {name: ienks, rotate: true, window: 2, shift: 1, tolerance: 0.02}}
  observations.every: [1, 4, 8]
  method.members: [5, 10, 20, 40]
  inflation: [1.02, 1.04, 1.1, 1.2, 1.4, 1.8]
  seed: [1, 2]
