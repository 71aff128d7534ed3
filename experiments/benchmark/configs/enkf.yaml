method: {name: enkf, members: 40}
inflation: 1.124
