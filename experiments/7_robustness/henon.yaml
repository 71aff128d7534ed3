cycles: 20000
model: henon
observations: {error_variance: 1.0e-4}
initial: {variance: 1.0e-4}
method: ekf
sweep:
  inflation.factor: [1, 1.1, 1.2, 1.35, 1.5, 2]
  seed: {from: 1, to: 6}
