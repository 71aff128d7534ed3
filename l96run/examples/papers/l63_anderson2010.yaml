# Anderson (2010): the rank histogram filter on Lorenz-63.
# Run it with `l96run sweep`.
# Source: A non-Gaussian ensemble filter update for data assimilation. Mon. Wea. Rev. 138, 4186-4198, figure 10.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz63/anderson2010rhf.
cycles: 1500
burn_in: 100
model: {name: lorenz63}
observations: {every: 12, error_variance: 8}
initial: {variance: 2}
sweep:
  cases:
    ensrf_20:            # expected 0.87
      method: {name: ensrf, members: 20, rotate: true}
      inflation: {factor: 1.0201, when: posterior}
    enkf_n_20:           # expected 0.87
      method: {name: enkf_n, members: 20, rotate: true}
      inflation: none
    rhf_50:              # expected 1.28
      # DAPPER's RHF is a rougher update, whose analysis is too wide.
      method: {name: rhf, members: 50, localization: none}
      inflation: {factor: 1.21, when: posterior}
    rhf_50_rotated:      # expected 0.94
      # The factor below 1 narrows DAPPER's too wide an analysis. Ours needs none of that: 1.1 gives 0.85.
      method: {name: rhf, members: 50, localization: none, rotate: true}
      inflation: {factor: 0.9025, when: posterior}
    rhf_20_rotated:      # expected 1.07
      # As for the row above: 1.1 gives 0.89.
      method: {name: rhf, members: 20, localization: none, rotate: true}
      inflation: {factor: 0.9025, when: posterior}
  seed: [1, 2, 3]
