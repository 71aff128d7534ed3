method: letkf
inflation: 1.08
initial: {variance: 0.1}
observations: {outliers: {variance: 100}}
sweep:
  robust: [{name: huber, clip: 2.5}, {name: reject, clip: 4}, none]
  observations.outliers.fraction: [0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7]
  seed: {from: 1, to: 5}
