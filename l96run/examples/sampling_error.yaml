# The sampling error correction in place of localization. Without it, these 10 members diverge.
method: {name: ensrf, members: 10, sampling_error_correction: true}
inflation: 1.1
