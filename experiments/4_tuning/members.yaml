method: {name: letkf}
