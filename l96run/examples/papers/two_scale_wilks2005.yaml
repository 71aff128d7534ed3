# Wilks (2005): Lorenz's two scales, with 8 slow variables observed and 256 fast ones hidden.
# Run it with `l96run sweep`.
# Source: Effects of stochastic parametrizations in the Lorenz '96 system. Q. J. R. Meteorol. Soc. 131, 389-407.
# Expected: rmse_pooled, as DAPPER 1.8.1 lists it in LorenzUV/wilks05. That is the error of all variables: √((8
#   rmse_analysis² + 256 rmse_hidden²) / 264).
cycles: 1280
burn_in: 120
model: {name: lorenz96_two_scale, size: 8, fast_per_site: 32, forcing: 20}
observations: {error_variance: 0.1}
initial: {variance: 0.01}
sweep:
  cases:
    climatology:         # expected 0.93
      method: {name: none, members: 30}
    3dvar:               # expected 0.39
      method: {name: 3dvar, background: {name: climatology, scale: 2}, probes: 0}
    enkf_n_20:           # expected 0.27
      method: {name: enkf_n, members: 20}
      inflation: none
  seed: [1, 2, 3]
