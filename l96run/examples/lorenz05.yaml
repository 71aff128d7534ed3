# Lorenz's model III on 960 sites, with every eighth one observed every 6 hours.
model: lorenz05
cycles: 300
nature: {spinup: 200}
observations: {every: 12, network: {name: regular, count: 120}}
method: {name: letkf, members: 20, localization: {name: gaspari_cohn, length: 50}}
inflation: 1.08
