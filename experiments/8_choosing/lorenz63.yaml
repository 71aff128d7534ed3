model: lorenz63
cycles: 2000
observations: {every: 25, error_variance: 2}
sweep:
  cases:
    ETKF: {method: {name: etkf, rotate: true}}
    iEnKS: {method: {name: ienks, rotate: true, window: 1, tolerance: 0.02}}
    RHF: {method: {name: rhf, localization: none}}
  method.members: [5, 10, 30, 100]
  inflation: [1, 1.04, 1.15, 1.5]
  seed: [1, 2]
