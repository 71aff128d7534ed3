# Lorenz (2005): the smooth waves of model II on 240 sites, with every fourth one observed.
# Run it with `l96run sweep`.
# Source: Designing chaotic models. J. Atmos. Sci. 62, 1574-1587. Only the model is taken from it.
# Expected: rmse_analysis, the mean of three runs of these cases in DAPPER 1.8.1, which lists no value for this model.
cycles: 700
burn_in: 100
model: {name: lorenz05, size: 240, smoothing: 8, filter_width: 1, dt: 0.05}
observations: {network: {name: regular, count: 60}}
initial: {variance: 0.1}
sweep:
  cases:
    letkf_10:            # expected 0.184
      method: {name: letkf, members: 10, rotate: true, localization: {length: 20}}
      inflation: {factor: 1.0816, when: posterior}
    etkf_30:             # expected 0.137
      method: {name: etkf, members: 30, rotate: true}
      inflation: {factor: 1.0609, when: posterior}
  seed: [1, 2, 3]
