method: {name: hybrid, members: 10, ensemble_weight: 0.8, background: {variance: 0.05}, localization: {length: 3}}
inflation: 1.08
