method: {name: 3dvar, background: {variance: 0.25}}
