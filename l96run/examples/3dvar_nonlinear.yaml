# Instruments that saturate. 3D-Var relinearises them; try --set method=oi, which does so only once.
# Analysis RMSE: 0.24
observations:
  operator: {name: tanh, scale: 8}
  error_variance: 0.25
method:
  name: 3dvar
  background: {name: diagonal, variance: 0.08}
