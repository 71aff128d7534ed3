# The three-variable model, observed every tenth step.
# Analysis RMSE: 0.34
model: lorenz63
observations: {every: 10, error_variance: 2}
method: {name: etkf, members: 10}
inflation: 1.05
