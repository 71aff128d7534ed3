method: {name: rhf, members: 20, localization: {length: 5}}
inflation: 1.05
