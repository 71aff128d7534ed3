# The ocean on 65 x 65 points, observed along satellite tracks.
# The coarser grid needs more friction, and allows a longer step.
cycles: 80
burn_in: 30
model: {name: qg, points: 65, hyperviscosity: 1.0e-11, dt: 2.5}
nature: {spinup: 1200}
observations: {every: 2, network: {name: tracks, count: 100}, error_variance: 4}
initial: {climate: {spinup: 700, cycles: 1000}}
method: {name: ensrf, members: 20, localization: {length: 6}}
inflation: 1.05
