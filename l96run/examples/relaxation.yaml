# Relaxation to the prior spread acts only where observations acted, which suits a network with gaps.
# Analysis RMSE: 0.30
observations:
  network: {name: random, count: 20, moving: true}
method: letkf
inflation: {name: rtps, weight: 0.3}
