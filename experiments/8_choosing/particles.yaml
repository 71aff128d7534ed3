model: lorenz63
cycles: 2000
observations: {every: 25, error_variance: 2}
sweep:
  cases:
    particle: {method: {name: particle, resample_below: 0.3}}
  method.members: [30, 100, 300, 1000]
  method.jitter: [0.9, 1.5, 2.4, 3.5]
  seed: [1, 2]
