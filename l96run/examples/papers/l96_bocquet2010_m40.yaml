# Bocquet, Pires and Wu (2010): particle filters on 40 sites, where they need thousands of members.
# Run it with `l96run sweep`.
# Source: Beyond Gaussian statistical modeling in geophysical data assimilation. Mon. Wea. Rev. 138, 2997-3023, figure
#   5.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/bocquet2010_m40.
cycles: 1400
burn_in: 400
observations: {network: {name: regular, count: 20}, error_variance: 1.5}
initial: {variance: 0.001}
sweep:
  cases:
    enkf_n_24:           # expected 0.38
      # DAPPER 1.8.1 no longer gives this, but 0.455.
      method: {name: enkf_n, members: 24, rotate: true}
      inflation: {factor: 1.0201, when: posterior}
    ienks_19:            # expected 0.39
      method: {name: ienks, members: 19, window: 2, shift: 1, max_iterations: 10}
      inflation: {factor: 1.0816, when: posterior}
    ienks_19_certain:    # expected 0.39
      method: {name: ienks, members: 19, window: 2, shift: 1, max_iterations: 10, certainty: 1.5}
      inflation: none
    particle_3000:       # expected 0.77
      method: {name: particle, members: 3000, jitter: 1.2, resample_below: 0.2}
      cycles: 500
      burn_in: 200
    particle_5000:       # expected 0.72
      method: {name: particle, members: 5000, jitter: 1.1, resample_below: 0.1}
      cycles: 500
      burn_in: 200
    particle_10000:      # expected 0.45
      method: {name: particle, members: 10000, jitter: 0.8, resample_below: 0.05}
      cycles: 500
      burn_in: 200
  seed: [1, 2, 3]
