model: ks
nature: {spinup: 150}
observations: {every: 2}
initial: {variance: 0.001}
method: {name: letkf, members: 16, rotate: true, localization: {length: 28}}
inflation: 1.04
