# DART's usual filter: the serial square root, with Anderson's adaptive inflation at each site.
method: {name: ensrf, members: 20, localization: {name: gaspari_cohn, length: 5}}
inflation: {name: adaptive, estimator: anderson, prior_sd: 0.6, damping: 0.9}
