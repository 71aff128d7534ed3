"""What the time loop needs to know of a smoother."""

from l96run.methods.base import Method


class Smoother(Method):
    """A method that goes on improving its estimate of a cycle for `delay` more cycles.

    The `smoothed` among a cycle's estimates is the finished mean of the cycle `delay` earlier. The `smoothed`
    in the state holds the unfinished means of the latest `delay` cycles, oldest first.
    """

    @property
    def delay(self) -> int:
        raise NotImplementedError
