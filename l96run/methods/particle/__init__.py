"""Methods that weight their members by the likelihood."""
