"""Find a method's settings from the observations alone."""

from l96run.tuning.run import run_tuning

__all__ = ["run_tuning"]
