cycles: 500
burn_in: 100
initial: {variance: 0.1}
sweep:
  cases:
    EnKF-N: {method: {name: enkf_n, rotate: true}}
  observations.every: [1, 4, 8]
  method.members: [5, 10, 20, 40]
  method.certainty: [1, 2]
  seed: [1, 2]
