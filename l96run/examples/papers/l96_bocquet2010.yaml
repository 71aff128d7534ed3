# Bocquet, Pires and Wu (2010): particle filters on a ring of 10 sites.
# Run it with `l96run sweep`.
# Source: Beyond Gaussian statistical modeling in geophysical data assimilation. Mon. Wea. Rev. 138, 2997-3023, figure
#   1.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/bocquet2010.
cycles: 2400
burn_in: 400
model: {size: 10}
observations: {network: {name: regular, count: 5}, error_variance: 1.5}
initial: {variance: 0.001}
sweep:
  cases:
    enkf_n_8:            # expected 0.31
      method: {name: enkf_n, members: 8, rotate: true, certainty: 1.3}
      inflation: none
    particle_50:         # expected 1
      method: {name: particle, members: 50, jitter: 1.7, resample_below: 0.3}
    particle_100:        # expected 0.36
      method: {name: particle, members: 100, jitter: 1.3, resample_below: 0.2}
    particle_800:        # expected 0.25
      method: {name: particle, members: 800, jitter: 0.8, resample_below: 0.2}
  seed: [1, 2, 3]
