# The local particle filter and the sampling error correction on the standard set-up, against plain NumPy filters.
# Expected: rmse_analysis of one short run of such a filter, which is good to 10%.
cycles: 700
burn_in: 100
initial: {variance: 0.1}
sweep:
  cases:
    lpf_3:               # expected 0.251
      method: {name: lpf, localization: {name: gaussian, length: 3}, effective_share: 0.4, mixing: 0.5}
      cycles: 400
    lpf_4:               # expected 0.242
      method: {name: lpf, localization: {name: gaussian, length: 4}, effective_share: 0.6, mixing: 0.3}
      cycles: 400
    corrected_10:        # expected 0.266
      method: {name: ensrf, members: 10, sampling_error_correction: true}
      inflation: 1.1
    corrected_10_wide:   # expected 0.232
      method: {name: ensrf, members: 10, sampling_error_correction: true, localization: {length: 10}}
      inflation: 1.05
    corrected_10_tuned:  # expected 0.234
      method: {name: ensrf, members: 10, sampling_error_correction: true, localization: {length: 5}}
      inflation: 1.05
    corrected_20:        # expected 0.202
      method: {name: ensrf, members: 20, sampling_error_correction: true}
      inflation: 1.05
    plain_10:            # expected 4.08
      method: {name: ensrf, members: 10}
      inflation: 1.1
    plain_20:            # expected 0.191
      method: {name: ensrf, members: 20}
      inflation: 1.05
  seed: [1, 2, 3]
