model: {forcing: 6}
nature: {model: {forcing: 8}}
method: {name: letkf, members: 20}
inflation: additive
