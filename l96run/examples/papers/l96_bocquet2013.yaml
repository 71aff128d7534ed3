# Bocquet and Sakov (2013): the iEnKS against 4D-Var, with a day between observations.
# Run it with `l96run sweep`.
# Source: Joint state and parameter estimation with an iterative ensemble Kalman smoother. Nonlin. Processes Geophys.
#   20, 803-818, figure 4.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/sakov2008. Its xB is taken to multiply I; times the
#   climatology, 4D-Var gives 0.49 to 0.66.
cycles: 500
burn_in: 100
observations: {every: 4}
initial: {variance: 0.001}
sweep:
  cases:
    ienks_20:            # expected 0.31
      method: {name: ienks, members: 20, window: 4, shift: 1, max_iterations: 10, certainty: 2}
      inflation: none
      cycles: 700
    4dvar_1:             # expected 0.46
      # DAPPER 1.8.1 no longer gives this: its 4D-Var stops with an IndexError.
      method: {name: 4dvar, window: 1, probes: 0, background: {variance: 0.2}}
    4dvar_2:             # expected 0.39
      # DAPPER 1.8.1 no longer gives this: its 4D-Var stops with an IndexError.
      method: {name: 4dvar, window: 2, shift: 1, probes: 0, background: {variance: 0.1}}
    4dvar_4:             # expected 0.37
      # DAPPER 1.8.1 no longer gives this: its 4D-Var stops with an IndexError.
      method: {name: 4dvar, window: 4, shift: 1, probes: 0, background: {variance: 0.02}}
    4dvar_6:             # expected 0.385
      # DAPPER 1.8.1 no longer gives this: its 4D-Var stops with an IndexError.
      method: {name: 4dvar, window: 6, shift: 1, probes: 0, background: {variance: 0.015}}
  seed: [1, 2, 3]
