method: {name: lnetf, members: 40}
inflation: 1.1
