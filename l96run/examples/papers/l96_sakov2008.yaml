# Sakov and Oke (2008): the standard set-up, with all 40 sites observed every 6 hours.
# Run it with `l96run sweep`.
# Source: A deterministic formulation of the ensemble Kalman filter. Tellus A 60, 361-371. The first four cases are its
#   table 1, and DAPPER adds the others.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/sakov2008.
cycles: 2400
burn_in: 400
initial: {variance: 0.001}
sweep:
  cases:
    enkf_40:             # expected 0.22
      method: {name: enkf, members: 40}
      inflation: {factor: 1.1236, when: posterior}
    denkf_40:            # expected 0.18
      method: {name: denkf, members: 40}
      inflation: {factor: 1.0201, when: posterior}
    enkf_28:             # expected 0.24
      method: {name: enkf, members: 28}
      inflation: {factor: 1.1664, when: posterior}
    etkf_24:             # expected 0.18
      method: {name: etkf, members: 24, rotate: true}
      inflation: {factor: 1.0262, when: posterior}
    ensrf_28:            # expected 0.18
      method: {name: ensrf, members: 28, rotate: true}
      inflation: {factor: 1.0404, when: posterior}
    enkf_n_24:           # expected 0.21
      method: {name: enkf_n, members: 24, rotate: true}
      inflation: none
    enkf_n_24_certain:   # expected 0.18
      method: {name: enkf_n, members: 24, rotate: true, certainty: 2}
      inflation: none
    climatology:         # expected 3.6
      method: {name: none, members: 100}
    3dvar:               # expected 0.41
      method: {name: 3dvar, background: {name: climatology, scale: 0.02}, probes: 0}
    ekf:                 # expected 0.24
      method: {name: ekf}
      inflation: 1.12202
    letkf_7:             # expected 0.22
      method: {name: letkf, members: 7, rotate: true, localization: {length: 4}}
      inflation: {factor: 1.0816, when: posterior}
    local_ensrf_7:       # expected 0.23
      method: {name: ensrf, members: 7, rotate: true, localization: {length: 6}}
      inflation: {factor: 1.1449, when: posterior}
    particle_a:          # expected 0.35
      method: {name: particle, members: 3000, jitter: 1.2, resample_below: 0.05}
      cycles: 700
      burn_in: 200
    particle_b:          # expected 0.41
      method: {name: particle, members: 3000, jitter: 1.6, resample_below: 0.05}
      cycles: 700
      burn_in: 200
    particle_c:          # expected 0.26
      method: {name: particle, members: 3000, jitter: 0.7, resample_below: 0.5}
      cycles: 700
      burn_in: 200
    particle_d:          # expected 0.3
      method: {name: particle, members: 3000, jitter: 0.9, resample_below: 0.5}
      cycles: 700
      burn_in: 200
    particle_e:          # expected 0.36
      method: {name: particle, members: 3000, jitter: 1.2, resample_below: 0.5}
      cycles: 700
      burn_in: 200
  seed: [1, 2, 3]
