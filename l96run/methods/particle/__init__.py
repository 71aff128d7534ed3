"""Methods that weight their members by the likelihood."""

from l96run.methods.particle import bootstrap, lnetf

__all__ = ["bootstrap", "lnetf"]
