method: {name: letkf, members: 10, localization: {length: 5}}
inflation: 1.05
