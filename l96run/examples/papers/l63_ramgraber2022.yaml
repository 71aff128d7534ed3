# Ramgraber, Baptista, McLaughlin and Marzouk (2022): Lorenz-63 with a long step.
# Run it with `l96run sweep`.
# Source: Ensemble transport smoothing. arXiv:2210.17000 and arXiv:2210.17435.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/ramgraber2022.
cycles: 1500
burn_in: 100
model: {name: lorenz63, dt: 0.05}
observations: {every: 2, error_variance: 4}
initial: {variance: 2}
sweep:
  cases:
    climatology:         # expected 7.7
      method: {name: none, members: 100}
    3dvar:               # expected 1.16
      # DAPPER 1.8.1 no longer gives this, but 1.57 with this B; the listed run's scale is not given.
      method: {name: 3dvar, background: {name: climatology, scale: 1}, probes: 0}
    enkf_n_3:            # expected 0.5
      method: {name: enkf_n, members: 3}
      inflation: none
    enkf_n_10:           # expected 0.43
      method: {name: enkf_n, members: 10, certainty: 1.5}
      inflation: none
    ienks_10:            # expected 0.32
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, certainty: 1.3}
      inflation: none
    particle_100:        # expected 0.39
      method: {name: particle, members: 100, jitter: 2.4, resample_below: 0.3}
    particle_800:        # expected 0.28
      method: {name: particle, members: 800, jitter: 0.9, resample_below: 0.2}
    particle_4000:       # expected 0.24
      method: {name: particle, members: 4000, jitter: 0.7, resample_below: 0.05}
  seed: [1, 2, 3]
