"""Where the stations are, what they measure and how they err. Importing this registers the choices."""

from l96run.observations.cycle import CycleObservations
from l96run.observations.networks import Network
from l96run.observations.observer import Observer
from l96run.observations.operators import Operator

__all__ = ["Network", "Observer", "Operator", "CycleObservations"]
