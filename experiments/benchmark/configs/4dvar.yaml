method: {name: 4dvar, window: 4, solver: incremental, background: {variance: 0.1}}
