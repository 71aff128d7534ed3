"""Independent random streams from one seed, so that changing one part of an experiment leaves the rest."""

import numpy as np

# A stream is known by its place here: add to the end only, or every stored seed changes its meaning.
_PURPOSES = (
    "truth",
    "noise",
    "network",
    "moving",
    "missing",
    "outliers",
    "outlier_size",
    "initial",
    "method",
)
SCORED, TRAINING, CLIMATE, FORECAST = range(4)


def stream(seed: int, purpose: str, period: int = SCORED) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(period, _PURPOSES.index(purpose))))


def stream_of_type(seed: int, purpose: str, number: int, period: int = SCORED) -> np.random.Generator:
    """The random stream of one type of observation. Type 0 has the stream of a config without types."""
    rng = stream(seed, purpose, period)
    return rng.spawn(number)[-1] if number else rng


def stream_of_cycle(seed: int, purpose: str, period: int, cycle: int) -> np.random.Generator:
    """The random stream for a model's own draws in one cycle. The cycles of a spin-up are negative."""
    key = period, _PURPOSES.index(purpose), int(cycle < 0), abs(cycle)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
