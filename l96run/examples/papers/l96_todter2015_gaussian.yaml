# Tödter and Ahrens (2015): the LNETF against the LETKF on 80 sites, with Gaussian errors.
# Run it with `l96run sweep`.
# Source: A second-order exact ensemble square root filter for nonlinear data assimilation. Mon. Wea. Rev. 143,
#   1347-1367, figure 4.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/todter2015_G.
cycles: 600
burn_in: 100
model: {size: 80}
observations: {every: 2, network: {name: regular, count: 40}}
initial: {variance: 0.001}
sweep:
  cases:
    letkf_40:            # expected 0.42
      method: {name: letkf, members: 40, rotate: true, localization: {length: 5}}
      inflation: {factor: 1.0816, when: posterior}
    letkf_80:            # expected 0.42
      method: {name: letkf, members: 80, rotate: true, localization: {length: 5}}
      inflation: {factor: 1.0816, when: posterior}
    lnetf_40:            # expected 0.54
      method: {name: lnetf, members: 40, localization: {length: 5}}
      inflation: {factor: 1.21, when: posterior}
      observations: {assumed: {factor: 3.61}}
    lnetf_80:            # expected 0.47
      method: {name: lnetf, members: 80, localization: {length: 5}}
      inflation: {factor: 1.1236, when: posterior}
      cycles: 400
      observations: {assumed: {factor: 1.96}}
  seed: [1, 2, 3]
