# Bocquet (2016): the local iEnKS with 10 members.
# Run it with `l96run sweep`.
# Source: Localization and the iterative ensemble Kalman smoother. Q. J. R. Meteorol. Soc. 142, 1075-1089, figures 5 and
#   6a.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/bocquet2015loc.
cycles: 500
burn_in: 100
initial: {variance: 0.001}
sweep:
  cases:
    global_20:           # expected 0.4
      method: {name: ienks, members: 20, window: 1, max_iterations: 10, certainty: 1}
      inflation: none
      observations: {every: 8}
    local_10:            # expected 0.42
      # DAPPER 1.8.1 no longer gives this: it has dropped the local iEnKS.
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, localization: {length: 6.59}}
      inflation: {factor: 1.1449, when: posterior}
      observations: {every: 8}
    local_10_certain:    # expected 0.45
      # DAPPER 1.8.1 no longer gives this: it has dropped the local iEnKS.
      method: {name: ienks, members: 10, window: 1, max_iterations: 10, localization: {length: 6.59}, certainty: 1}
      inflation: none
      observations: {every: 8}
    window_10:           # expected 0.17
      # DAPPER 1.8.1 no longer gives this: it has dropped the local iEnKS.
      method: {name: ienks, members: 10, window: 10, shift: 1, max_iterations: 4, localization: {length: 6.59}}
      inflation: {factor: 1.0404, when: posterior}
      cycles: 1000
    window_10_certain:   # expected 0.18
      # DAPPER 1.8.1 no longer gives this: it has dropped the local iEnKS.
      method:
        name: ienks
        members: 10
        window: 10
        shift: 1
        max_iterations: 4
        localization: {length: 6.59}
        certainty: 1
      inflation: none
      cycles: 1000
  seed: [1, 2, 3]
