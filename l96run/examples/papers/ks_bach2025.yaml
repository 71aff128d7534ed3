# Bach, Baptista, Calvello, Chen and Stuart (2025): Kuramoto-Sivashinsky, with every eighth point observed.
# Run it with `l96run sweep`.
# Source: Learning enhanced ensemble filters. arXiv:2504.17836.
# Expected: rmse_analysis, from benchmarks_ks.csv in the authors' repository, wispcarey/DALearning.
cycles: 2000
model: {name: ks, dt: 0.25}
observations: {every: 4, network: {name: regular, count: 16}}
sweep:
  cases:
    letkf_5:             # expected 1.225
      method: {name: letkf, members: 5, localization: {length: 6}}
      inflation: {factor: 1.2544, when: posterior}
    letkf_10:            # expected 1.074
      method: {name: letkf, members: 10, localization: {length: 8}}
      inflation: {factor: 1.1236, when: posterior}
    letkf_20:            # expected 0.995
      method: {name: letkf, members: 20, localization: {length: 8}}
      inflation: {factor: 1.0404, when: posterior}
    letkf_40:            # expected 0.957
      method: {name: letkf, members: 40, localization: {length: 9}}
      inflation: {factor: 1.0404, when: posterior}
  seed: [1, 2, 3]
