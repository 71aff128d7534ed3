model: qg
nature: {spinup: 0}
observations: {every: 4, network: {name: tracks}, error_variance: 4}
initial: {variance: 0.01}
method: {name: letkf, members: 25, localization: {length: 10}}
inflation: 1.08
