method: letkf
inflation: 1.08
initial: {variance: 0.1}
observations: {outliers: {fraction: 0.05}}
sweep:
  robust: [{name: huber, clip: 2.5}, {name: reject, clip: 4}, none]
  observations.outliers.variance: [1, 3, 10, 30, 100, 1000]
  seed: {from: 1, to: 5}
