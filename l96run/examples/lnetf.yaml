# The local nonlinear ensemble transform filter, which knows that the observations have Laplace errors.
observations: {error_distribution: laplace}
method: {name: lnetf, members: 40, localization: {name: gaspari_cohn, length: 3}}
inflation: 1.1
