# A tracer that is 0 half the time, and the filter that keeps it within its bound.
# Analysis RMSE: 0.43 for the wind, and 0.04 for the tracer. With 20 members it needs an inflation of 1.15.
model: lorenz96_tracer
cycles: 1100
observations:
  every: 2
  types:
    wind: {field: wind, network: {name: regular, count: 20}}
    tracer:
      field: tracer
      network: {name: sites, sites: [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 35, 37, 39]}
      error_variance: 0.1
      error_distribution: truncated
method: {name: rhf, regression: probit, members: 40, localization: {length: 4}}
inflation: 1.05
