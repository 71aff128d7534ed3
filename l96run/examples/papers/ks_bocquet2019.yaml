# Bocquet and Farchi (2019): Kuramoto-Sivashinsky, with every point observed.
# Run it with `l96run sweep`.
# Source: On the consistency of the local ensemble square root Kalman filter perturbation update. Tellus A 71, 1613142,
#   figure 4.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in KS/bocquet2019.
cycles: 3000
burn_in: 1000
model: {name: ks}
observations: {every: 2}
initial: {variance: 0.001}
sweep:
  cases:
    letkf_4:             # expected 0.18
      method: {name: letkf, members: 4, rotate: true, localization: {length: 8.24}}
      inflation: {factor: 1.2321, when: posterior}
    letkf_6:             # expected 0.14
      # This factor is at the edge of divergence. With 1.17, ten seeds all give about 0.14.
      method: {name: letkf, members: 6, rotate: true, localization: {length: 13.74}}
      inflation: {factor: 1.1236, when: posterior}
    letkf_16:            # expected 0.11
      # This factor is at the edge of divergence. With 1.06, six seeds all give about 0.11.
      method: {name: letkf, members: 16, rotate: true, localization: {length: 28.02}}
      inflation: {factor: 1.0404, when: posterior}
    climatology:         # expected 1.3
      method: {name: none, members: 30}
      cycles: 1500
    etkf_13:             # expected 0.5
      method: {name: etkf, members: 13, rotate: true}
      inflation: {factor: 2.56, when: posterior}
    etkf_20:             # expected 0.115
      method: {name: etkf, members: 20, rotate: true}
      inflation: {factor: 1.0609, when: posterior}
  seed: [1, 2, 3]
