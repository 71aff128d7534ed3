# The ETKF with its members mixed by a random rotation after each analysis.
method: {name: etkf, members: 24, rotate: true}
inflation: 1.04
