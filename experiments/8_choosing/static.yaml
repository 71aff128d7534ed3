cycles: 500
burn_in: 100
initial: {variance: 0.1}
sweep:
  cases:
    3D-Var: {method: 3dvar}
    4D-Var: {method: {name: 4dvar, shift: 1, window: 2, probes: 0}}
  observations.every: [1, 4, 8]
  method.background.variance: [0.03, 0.06, 0.12, 0.25, 0.5, 1, 2]
  seed: [1, 2]
