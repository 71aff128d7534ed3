method: {name: letkf, members: 20}
initial: {variance: 0.1}     # a long window is no longer linear in a spread of 1
