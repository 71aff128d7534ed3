method: {name: 4dvar, probes: 0}
