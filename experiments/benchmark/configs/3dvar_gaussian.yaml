method: {name: 3dvar, background: {name: gaussian, variance: 0.25, length: 0.5}}
