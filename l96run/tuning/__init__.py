"""Find a method's settings from the observations alone.

A trial is one run with changed settings, and a move proposes such changes. The probe is a trial with ample spread and
clipping, from whose innovations faults are read. A number's rungs are far-apart values for a first survey. A guard is a
number, such as the inflation, that has a direction away from divergence.
"""

from l96run.tuning.run import run_tuning

__all__ = ["run_tuning"]
