method: letkf
inflation: 1.08
sweep:
  robust.name: [huber, reject]
  robust.clip: [1, 1.5, 2, 2.5, 3, 4, 5]
  seed: {from: 1, to: 5}
