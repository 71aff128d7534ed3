# de Wiljes, Acevedo and Reich (2016): Lorenz-63 with only x observed.
# Run it with `l96run sweep`.
# Source: Second-order accurate ensemble transform particle filters. arXiv:1608.08179, figure 1.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/wiljes2017.
cycles: 1500
burn_in: 100
model: {name: lorenz63}
observations: {every: 12, error_variance: 8, network: {name: sites, sites: [0]}}
initial: {variance: 2}
sweep:
  cases:
    3dvar:               # expected 3
      method: {name: 3dvar, background: {name: climatology, scale: 0.3}, probes: 0}
    enkf_n_5:            # expected 2.68
      method: {name: enkf_n, members: 5}
      inflation: none
    enkf_n_30:           # expected 2.52
      method: {name: enkf_n, members: 30, rotate: true}
      inflation: none
    netf_40:             # expected 2.61
      method: {name: lnetf, members: 40, localization: none}
      inflation: {factor: 1.0404, when: posterior}
    particle_35:         # expected 2.05
      method: {name: particle, members: 35, jitter: 1.4, resample_below: 0.3}
  seed: [1, 2, 3]
