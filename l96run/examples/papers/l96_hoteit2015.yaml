# Hoteit, Pham, Gharamti and Luo (2015): small ensembles, with and without localization.
# Run it with `l96run sweep`.
# Source: Mitigating observation perturbation sampling errors in the stochastic EnKF. Mon. Wea. Rev. 143, 2918-2936,
#   figure 2.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/hoteit2015.
cycles: 2400
burn_in: 80
initial: {variance: 0.001}
sweep:
  cases:
    letkf_length_4:      # expected 0.21
      method: {name: letkf, members: 10, rotate: true, localization: {length: 4}}
      inflation: {factor: 1.0404, when: posterior}
    letkf_length_6:      # expected 0.2
      method: {name: letkf, members: 10, rotate: true, localization: {length: 6}}
      inflation: {factor: 1.0816, when: posterior}
    letkf_length_10:     # expected 0.22
      method: {name: letkf, members: 10, rotate: true, localization: {length: 10}}
      inflation: {factor: 1.21, when: posterior}
    letkf_length_15:     # expected 0.29
      method: {name: letkf, members: 10, localization: {length: 15}}
      inflation: {factor: 1.44, when: posterior}
    etkf_28:             # expected 0.18
      method: {name: etkf, members: 28, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
    ensrf_28:            # expected 0.18
      method: {name: ensrf, members: 28, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
    enkf_28:             # expected 0.24
      method: {name: enkf, members: 28}
      inflation: {factor: 1.1664, when: posterior}
    etkf_17:             # expected 0.217
      method: {name: etkf, members: 17}
      inflation: {factor: 1.0609, when: posterior}
    ensrf_17:            # expected 0.225
      method: {name: ensrf, members: 17}
      inflation: {factor: 1.1236, when: posterior}
  seed: [1, 2, 3]
