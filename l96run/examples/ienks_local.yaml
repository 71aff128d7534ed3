# The local iEnKS, which needs only 10 members. Each site's taper follows the flow through the window.
cycles: 500
method: {name: ienks, members: 10, window: 4, shift: 1, tolerance: 0.02, localization: {name: gaspari_cohn, length: 6}}
inflation: 1.03
