"""Background errors: a static B, an ensemble, and the tapers that localize one."""
