# Serial square-root filter. Localization lets 10 members follow 13 growing directions.
# Analysis RMSE: 0.20
method:
  name: ensrf
  members: 10
  localization: {name: gaspari_cohn, length: 5}
inflation: 1.05
