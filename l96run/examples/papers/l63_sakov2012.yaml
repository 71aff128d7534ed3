# Sakov, Oliver and Bertino (2012): Lorenz-63, observed every 25 steps.
# Run it with `l96run sweep`.
# Source: An iterative EnKF for strongly nonlinear systems. Mon. Wea. Rev. 140, 1988-2004, table 1.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/sakov2012.
cycles: 1500
burn_in: 100
model: {name: lorenz63}
observations: {every: 25, error_variance: 2}
initial: {variance: 2}
sweep:
  cases:
    climatology:         # expected 7.6
      method: {name: none, members: 100}
    3dvar:               # expected 1.04
      method: {name: 3dvar, background: {name: climatology, scale: 0.1}, probes: 0}
    ekf:                 # expected 0.92
      method: {name: ekf}
      inflation: 3.66284
    etkf_3:              # expected 0.8
      method: {name: etkf, members: 3}
      inflation: {factor: 1.69, when: posterior}
    etkf_10:             # expected 0.6
      method: {name: etkf, members: 10, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
    enkf_10:             # expected 0.65
      method: {name: enkf, members: 10}
      inflation: {factor: 1.0816, when: posterior}
    enkf_100:            # expected 0.56
      method: {name: enkf, members: 100}
      inflation: {factor: 1.0201, when: posterior}
    enkf_n_3:            # expected 0.6
      method: {name: enkf_n, members: 3}
      inflation: none
    enkf_n_10:           # expected 0.54
      method: {name: enkf_n, members: 10, rotate: true}
      inflation: none
    ienks_10:            # expected 0.31
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
    particle_100:        # expected 0.38
      method: {name: particle, members: 100, jitter: 2.4, resample_below: 0.3}
      cycles: 700
    particle_800:        # expected 0.28
      method: {name: particle, members: 800, jitter: 0.9, resample_below: 0.2}
      cycles: 700
    particle_4000:       # expected 0.27
      method: {name: particle, members: 4000, jitter: 0.7, resample_below: 0.05}
      cycles: 700
  seed: [1, 2, 3]
