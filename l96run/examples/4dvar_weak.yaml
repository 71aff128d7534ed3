# Weak-constraint 4D-Var with a wrong model. Try --set method.model_error_variance=0.
# Analysis RMSE: 0.34
model: {forcing: 6}
nature:
  model: {forcing: 8}
method:
  name: 4dvar
  window: 8
  background: {name: diagonal, variance: 0.3}
  model_error_variance: 0.03
