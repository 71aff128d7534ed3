method: {name: etkf, members: 24}
inflation: 1.05
