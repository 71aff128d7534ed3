model: {forcing: 6}
nature: {model: {forcing: 8}}
method: {name: 4dvar, probes: 0}
