# The truth has fast variables that the forecast model lacks, so the model is wrong in a realistic way.
# Analysis RMSE: 0.49
model: {forcing: 10}
nature:
  model: {name: lorenz96_two_scale}
method: {name: letkf, members: 20}
inflation: {name: additive, variance: 0.15}
