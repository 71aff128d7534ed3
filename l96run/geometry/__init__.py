"""Distance, neighbours and interpolation."""
