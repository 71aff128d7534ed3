# Optimal interpolation with a static, diagonal B.
# Analysis RMSE: 0.41
method:
  name: oi
  background: {name: diagonal, variance: 0.25}   # or {name: climatology, scale: 0.02}
