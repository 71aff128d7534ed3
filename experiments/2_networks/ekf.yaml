method: ekf
sweep:
  observations.network.name: [regular, block]
  observations.network.count: [10, 15, 20, 25, 30, 35, 40]
  inflation.factor: [1.02, 1.05, 1.07, 1.1, 1.15, 1.2, 1.3, 1.4, 1.7]
  seed: {from: 1, to: 3}
