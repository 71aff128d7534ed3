# Kuramoto-Sivashinsky on 128 points, all observed once per unit of time.
# Analysis RMSE: 0.128
model: ks
observations: {every: 2}
method: {name: letkf, members: 10, localization: {length: 15}}
inflation: 1.08
