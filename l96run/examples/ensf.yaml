# The ensemble score filter, on observations of arctan x. It needs every site to be observed.
cycles: 200
observations: {operator: arctan, error_variance: 0.0025}
method: {name: ensf, members: 20, eps_beta: 0.025}
