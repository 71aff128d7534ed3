# The base run: a year of the standard Lorenz-96, every site observed every 6 hours with R = I.
# Analysis RMSE: 0.21
method:
  name: letkf
  members: 10
  localization: {name: gaspari_cohn, length: 5}   # the weight reaches 0 at 18 sites
inflation: 1.05        # multiplies the background variance
