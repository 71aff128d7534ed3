# The standard set-up, against plain NumPy filters that were written apart from l96run.
# Expected: rmse_analysis of one run of such a filter.
cycles: 2000
sweep:
  cases:
    oi:                  # expected 0.41
      method: {name: oi, background: {variance: 0.25}}
    3dvar:               # expected 0.41
      method: {name: 3dvar, background: {variance: 0.25}}
    oi_climatology:      # expected 0.42
      method: {name: oi, background: {name: climatology, scale: 0.02}}
    3dvar_nmc:           # expected 0.41
      method: {name: 3dvar, background: {name: nmc, leads: [1, 2], variance: 0.2}}
    oi_30_stations:      # expected 0.55
      method: {name: oi, background: {variance: 0.5}}
      observations: {network: {name: regular, count: 30}}
    oi_20_stations:      # expected 1.3
      method: {name: oi, background: {variance: 0.5}}
      observations: {network: {name: regular, count: 20}}
      cycles: 20000
    oi_block:            # expected 3.0
      method: {name: oi, background: {variance: 0.5}}
      observations: {network: {name: block, count: 20}}
    ekf:                 # expected 0.21
      method: ekf
      inflation: 1.1
    ekf_30_stations:     # expected 0.26
      method: ekf
      inflation: 1.1
      observations: {network: {name: regular, count: 30}}
    ekf_20_stations:     # expected 0.41
      method: ekf
      inflation: 1.2
      observations: {network: {name: regular, count: 20}}
    etkf:                # expected 0.19
      method: {name: etkf, members: 24}
      inflation: 1.04
    letkf:               # expected 0.20
      method: letkf
      inflation: 1.05
    ensrf:               # expected 0.20
      method: {name: ensrf, members: 10, localization: {length: 5}}
      inflation: 1.05
    rhf_20:              # expected 0.205
      # DART gives 0.221, since it regresses probits and not the values.
      method: {name: rhf, members: 20}
      inflation: 1.05
    rhf_40:              # expected 0.196
      # DART gives 0.212, since it regresses probits and not the values.
      method: {name: rhf, members: 40}
      inflation: 1.05
    adaptive:            # expected 0.20
      method: letkf
      inflation: adaptive
      cycles: 4000
    wrong_model:         # expected 0.42
      method: letkf
      inflation: 1.4
      model: {forcing: 7}
      nature: {model: {forcing: 8}}
    wrong_adaptive:      # expected 0.43
      method: letkf
      inflation: adaptive
      model: {forcing: 7}
      nature: {model: {forcing: 8}}
      cycles: 3000
    huber:               # expected 0.20
      method: letkf
      inflation: 1.05
      robust: {name: huber, clip: 2.5}
    huber_outliers:      # expected 0.23
      method: letkf
      inflation: 1.05
      robust: {name: huber, clip: 2.5}
      observations: {outliers: {fraction: 0.05, variance: 100}}
    4dvar_4:             # expected 0.25
      method: {name: 4dvar, window: 4, background: {variance: 0.1}, probes: 0}
    4dvar_8:             # expected 0.21
      method: {name: 4dvar, window: 8, background: {variance: 0.05}, probes: 0}
    4dvar_4_ends:        # expected 0.28 for rmse_window_end
      method: {name: 4dvar, window: 4, background: {variance: 0.1}, probes: 0}
    4dvar_8_ends:        # expected 0.25 for rmse_window_end
      method: {name: 4dvar, window: 8, background: {variance: 0.05}, probes: 0}
    4dvar_wrong_strong:  # expected 0.38
      method: {name: 4dvar, window: 8, background: {variance: 0.3}, probes: 0}
      model: {forcing: 6}
      nature: {model: {forcing: 8}}
    4dvar_wrong_weak:    # expected 0.33
      method: {name: 4dvar, window: 8, background: {variance: 0.3}, model_error_variance: 0.03, probes: 0}
      model: {forcing: 6}
      nature: {model: {forcing: 8}}
  seed: [1, 2, 3]
