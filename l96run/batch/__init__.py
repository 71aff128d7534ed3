"""Many runs: sweeps and tuning, and the workers that do them."""
