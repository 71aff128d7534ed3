# The rank histogram filter, which knows that the observations' errors have heavy tails.
observations: {error_distribution: {name: student, degrees: 3}}
method: {name: rhf, members: 20, localization: {name: gaspari_cohn, length: 5}}
inflation: 1.05
