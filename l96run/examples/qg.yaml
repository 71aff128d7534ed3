# The ocean of Sakov and Oke (2008) on 129 x 129 points, observed along satellite tracks.
# A run takes minutes, and the example qg_small seconds.
cycles: 300
burn_in: 50
model: qg
nature: {spinup: 2700}
observations: {every: 4, network: tracks, error_variance: 4}
initial: {climate: {spinup: 700, cycles: 4000}}
method: {name: letkf, members: 25, localization: {length: 10}}
inflation: {factor: 1.0816, when: posterior}
