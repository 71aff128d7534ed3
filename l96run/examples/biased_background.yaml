# A background that is 40 hPa off (Holt et al. 2015). With --set robust=none, the RMSE is 24.59.
# Analysis RMSE: 4.96
cycles: 5
burn_in: 0
model: {name: linear, size: 2000, a: 0, inputs: {offset: [40, 40, 40, 40, 40]}}   # every background is 40
nature:
  model: {noise_variance: 16, inputs: {}}      # every truth is a new draw about 0, so √B = 4 hPa
observations: {error_variance: 25}             # √R = 5 hPa
method: {name: 3dvar, background: {variance: 16}}
robust: {name: bias_compensation, bias: 40}    # the gain uses R / (1 + b²/B)
