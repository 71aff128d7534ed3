# 3D-Var with a B from forecast differences, trained on a truth of its own.
# Analysis RMSE: 0.40
method:
  name: 3dvar
  background:
    name: nmc
    leads: [1, 2]      # cycles; 0 is the analysis
    variance: 0.2      # the differences give the correlations, but the size must be tuned
