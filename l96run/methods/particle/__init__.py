"""Methods that use the likelihood itself, and not a Kalman gain."""
