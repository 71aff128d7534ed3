"""What the methods share, in the order that it happens: inflate, screen, relax, rotate, learn."""

from l96run.stages import inflate, learn, relax, screen

__all__ = ["inflate", "learn", "relax", "screen"]
