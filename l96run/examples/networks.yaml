# 3D-Var against the Kalman filter, as the network thins. Run it with `l96run sweep`.
# With 20 stations the filter is as good as 3D-Var with all 40. Try --set observations.network=block, which leaves a gap.
observations: {network: regular}
sweep:
  cases:
    3dvar: {method: {name: 3dvar, background: {variance: 0.4}}}
    kalman: {method: ekf, inflation: 1.15}
  observations.network.count: [20, 25, 30, 40]
  seed: {from: 1, to: 3}
