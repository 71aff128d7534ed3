# Only its observations are used for learning.
model: lorenz96_two_scale
cycles: 2000
