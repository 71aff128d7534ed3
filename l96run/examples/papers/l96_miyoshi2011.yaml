# Miyoshi (2011): half of the ring is land and observed, and half is ocean.
# Run it with `l96run sweep`.
# Source: The Gaussian approach to adaptive covariance inflation and its implementation with the local ensemble
#   transform Kalman filter. Mon. Wea. Rev. 139, 1519-1535, figure 5.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/miyoshi2011.
cycles: 3000
burn_in: 400
model: {dt: 0.005}
observations: {every: 10, network: {name: block, count: 20}}
initial: {variance: 0.001}
sweep:
  cases:
    letkf_10:            # expected 2.1
      method: {name: letkf, members: 10, localization: {length: 3}}
      inflation: {factor: 1.015, when: posterior}
  seed: [1, 2, 3]
