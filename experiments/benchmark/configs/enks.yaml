method: {name: enks, members: 20, lag: 4, localization: gaspari_cohn}
inflation: 1.05
