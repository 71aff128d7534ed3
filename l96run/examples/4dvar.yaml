# Strong-constraint incremental 4D-Var over one day.
# Analysis RMSE: 0.26
method:
  name: 4dvar
  window: 4
  solver: incremental  # or full: L-BFGS on the nonlinear cost
  background: {name: diagonal, variance: 0.1}
