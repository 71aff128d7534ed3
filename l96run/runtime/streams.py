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
