# No assimilation. The mean of a free ensemble is the climatology: the error that any filter must beat.
# Analysis RMSE: 3.67
method:
  name: none
  members: 100
