# A cubic, fitted to the fast variables' pull on the slow ones, stands in for them in the forecast.
model: {closure: [0.108, 0.496, -0.0011, -0.0045]}
nature: {model: lorenz96_two_scale}
method: {name: letkf, members: 20}
inflation: 1.1
