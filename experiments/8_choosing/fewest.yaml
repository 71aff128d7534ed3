# How many members a filter without localization needs, over a year from the usual start.
cycles: 1460
method: etkf
sweep:
  inflation: [1.04, 1.1, 1.3]
  method.members: [12, 14, 16, 18, 20, 24]
  seed: {from: 1, to: 12}
