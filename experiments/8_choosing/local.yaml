cycles: 500
burn_in: 100
initial: {variance: 0.1}
sweep:
  cases:
    LETKF: {method: {name: letkf, rotate: true}}
    DEnKF: {method: {name: denkf, localization: gaspari_cohn}}
    RHF: {method: rhf}
    LNETF: {method: lnetf}
    hybrid: {method: {name: hybrid, ensemble_weight: 0.9, tolerance: 1e-3, probes: 0}}
  observations.every: [1, 4, 8]
  method.members: [5, 10, 20, 40]
  inflation: [1.02, 1.06, 1.15, 1.4]
  method.localization.length: [1.5, 3, 6]
  seed: [1, 2]
