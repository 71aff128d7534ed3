# Spantini, Baptista and Marzouk (2019): every other site, observed every 2 days.
# Run it with `l96run sweep`.
# Source: Coupling techniques for nonlinear ensemble filtering. arXiv:1907.00389, figure 9.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/spantini2019.
cycles: 600
burn_in: 50
model: {dt: 0.02}
observations: {every: 20, network: {name: regular, count: 20}, error_variance: 0.5}
initial: {variance: 0.1}
sweep:
  cases:
    climatology:         # expected 3.6
      method: {name: none, members: 100}
    3dvar:               # expected 2.3
      method: {name: 3dvar, background: {name: diagonal, variance: 4}}
    etkf_40:             # expected 2.2
      method: {name: etkf, members: 40}
      inflation: {factor: 1.21, when: posterior}
    etkf_60:             # expected 1.3
      method: {name: etkf, members: 60}
      inflation: {factor: 1.21, when: posterior}
    etkf_100:            # expected 0.97
      method: {name: etkf, members: 100}
      inflation: {factor: 1.21, when: posterior}
    letkf_40:            # expected 1
      method: {name: letkf, members: 40, localization: {length: 4}}
      inflation: {factor: 1.21, when: posterior}
    letkf_60:            # expected 0.89
      # DAPPER 1.8.1 no longer gives this, but 1.11.
      method: {name: letkf, members: 60, localization: {length: 4}}
      inflation: {factor: 1.0404, when: posterior}
    letkf_100:           # expected 0.84
      method: {name: letkf, members: 100, localization: {length: 4}}
      inflation: {factor: 1.0404, when: posterior}
    ienks_40:            # expected 0.52
      method: {name: ienks, members: 40, window: 2, shift: 1, max_iterations: 10}
      inflation: {factor: 1.21, when: posterior}
      cycles: 300
    ienks_60:            # expected 0.47
      method: {name: ienks, members: 60, window: 2, shift: 1, max_iterations: 10}
      inflation: {factor: 1.21, when: posterior}
      cycles: 300
    ienks_100:           # expected 0.43
      # DAPPER 1.8.1 no longer gives this: it diverges too, with 3.15 and 3.56.
      method: {name: ienks, members: 100, window: 2, shift: 1, max_iterations: 10, certainty: 1}
      inflation: none
      cycles: 300
  seed: [1, 2, 3]
