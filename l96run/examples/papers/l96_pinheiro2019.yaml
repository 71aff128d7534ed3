# Pinheiro, van Leeuwen and Geppert (2019): 1,000 sites, of which every fourth is observed.
# Run it with `l96run sweep`.
# Source: Efficient nonlinear data assimilation using synchronization in a particle filter. Q. J. R. Meteorol. Soc. 145,
#   2510-2523.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/pinheiro2019. Like these cases, its values are without
#   the paper's model noise.
cycles: 200
burn_in: 100
model: {size: 1000, forcing: 8.17, dt: 0.01}
observations: {every: 10, network: {name: regular, count: 250}, error_variance: 0.01}
initial: {variance: 0.001}
sweep:
  cases:
    etkf_500:            # expected 0.06
      method: {name: etkf, members: 500}
      inflation: {factor: 1.0816, when: posterior}
      cycles: 60
      burn_in: 30
    letkf_10:            # expected 0.07
      method: {name: letkf, members: 10, localization: {length: 4}}
      inflation: {factor: 1.1025, when: posterior}
    letkf_30:            # expected 0.07
      method: {name: letkf, members: 30, localization: {length: 4}}
      inflation: {factor: 1.1025, when: posterior}
  seed: [1, 2, 3]
