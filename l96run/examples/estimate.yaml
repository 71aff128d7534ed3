# The filter starts with a forcing of 7, and finds the truth's 8 along with the state.
model: {forcing: 7}
nature: {model: {forcing: 8}}
estimate: {forcing: {variance: 1}}
method: {name: letkf, members: 20}
inflation: 1.04
