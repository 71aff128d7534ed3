# Tödter and Ahrens (2015): the LNETF against the LETKF on 80 sites, with Laplace errors.
# Run it with `l96run sweep`.
# Source: A second-order exact ensemble square root filter for nonlinear data assimilation. Mon. Wea. Rev. 143,
#   1347-1367, figure 4.
# Expected: rmse_analysis, as DAPPER 1.8.1 lists it in Lorenz96/todter2015.
cycles: 600
burn_in: 100
model: {size: 80}
observations: {every: 2, network: {name: regular, count: 40}, error_distribution: laplace}
initial: {variance: 0.001}
sweep:
  cases:
    letkf_20:            # expected 0.44
      method: {name: letkf, members: 20, rotate: true, localization: {length: 5}}
      inflation: {factor: 1.0816, when: posterior}
    letkf_40:            # expected 0.44
      method: {name: letkf, members: 40, rotate: true, localization: {length: 5}}
      inflation: {factor: 1.0816, when: posterior}
    letkf_80:            # expected 0.43
      method: {name: letkf, members: 80, rotate: true, localization: {length: 5}}
      inflation: {factor: 1.0816, when: posterior}
    lnetf_40:            # expected 0.57
      method: {name: lnetf, members: 40, localization: {length: 5}}
      inflation: {factor: 1.21, when: posterior}
      observations: {assumed: {factor: 6.25}}
    lnetf_80:            # expected 0.45
      method: {name: lnetf, members: 80, localization: {length: 5}}
      inflation: {factor: 1.21, when: posterior}
      cycles: 400
      observations: {assumed: {factor: 2.56}}
  seed: [1, 2, 3]
