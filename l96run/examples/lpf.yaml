# The local particle filter, on observations of ln |x|, which hide the sign and defeat a linear update.
cycles: 400
observations: {operator: log_abs, error_variance: 0.1}
method: {name: lpf, members: 40, localization: {name: gaspari_cohn, length: 3}}
