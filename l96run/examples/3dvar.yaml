# 3D-Var with a climatological B. With these linear observations it equals OI.
# Analysis RMSE: 0.41
method:
  name: 3dvar
  background: {name: climatology, scale: 0.02}
