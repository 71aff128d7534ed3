method: {name: oi, background: {variance: 0.25}}
