# Kuramoto-Sivashinsky on a line just long enough for chaos, with every fourth point observed.
# It has so few unstable directions that 10 members need no localization.
model: {name: ks, size: 32, length: 22}
observations: {every: 2, network: {name: regular, count: 8}, error_variance: 0.1}
method: {name: etkf, members: 10}
inflation: 1.05
