# The finite-size EnKF, which finds its own inflation in each cycle.
method: {name: enkf_n, members: 24, certainty: 2, rotate: true}
