# Hybrid 3D-Var: a static B makes up for what five members cannot sample.
method:
  name: hybrid
  members: 5
  ensemble_weight: 0.8
  background: {variance: 0.05}
  localization: {name: gaspari_cohn, length: 3}
inflation: 1.08
