# The deterministic EnKF, which gives its anomalies half the gain and needs little inflation.
method: {name: denkf, members: 40}
inflation: 1.02
