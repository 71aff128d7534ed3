# Observation errors that persist from cycle to cycle, and a filter that allows for them.
# To see one that does not, add --set observations.assumed.error_autocorrelation=0.
observations: {error_autocorrelation: 0.9}
method: {name: letkf, members: 10}
inflation: 1.05
