"""Errors that DAPPER 1.8.1 gives, or DART for `rhf`, each against the median of five seeds."""

import numpy as np
import pytest
from support import over_seeds

TOLERANCE = 0.05 + 0.03
"""The references are good to 5%. One seed scatters by 3%, so two standard errors of our median add as much."""
LORENZ63 = {"model": "lorenz63", "observations": {"every": 25, "error_variance": 2}, "cycles": 4000}
SPARSE = {"every": 2, "network": {"name": "regular", "count": 40}, "assumed": {"error_variance": 2}}
SETTLED = {"initial": {"variance": 0.1}}  # As theirs start near the truth.


def method(name, members, inflation="none", **options):
    return {"method": {"name": name, "members": members, **options}, "inflation": inflation}


def ienks(every, inflation, window):
    config = method("ienks", 25, inflation, window=window, shift=1, rotate=True)
    return config | {"observations": {"every": every}, "cycles": 800}, "rmse_window_end"


def enks(lag):
    return method("enks", 24, 1.04, lag=lag), "rmse_smoothed"


def analysis(config):
    return config, "rmse_analysis"


# The config, the key, and the reference or its range.
ROWS = {
    "denkf": (*analysis(method("denkf", 40, 1.02)), 0.18),
    "rotated etkf": (*analysis(method("etkf", 24, 1.026, rotate=True)), 0.176),
    "enkf_n": (*analysis(method("enkf_n", 24, rotate=True)), 0.218),
    "enkf_n, certainty 2": (*analysis(method("enkf_n", 24, rotate=True, certainty=2)), 0.175),
    **{f"enks, lag {lag}": (*enks(lag), value) for lag, value in {1: 0.170, 4: 0.142, 10: 0.116, 20: 0.095}.items()},
    **{f"ienks, every 4, {w}": (*ienks(4, 1.1, w), value) for w, value in {1: 0.314, 2: 0.309, 4: 0.295}.items()},
    **{f"ienks, every 8, {w}": (*ienks(8, 1.21, w), value) for w, value in {1: 0.390, 2: 0.366}.items()},
    # From a plain NumPy filter that regresses the values, as ours does, to DART, which regresses their probits.
    "rhf, 20": (*analysis(method("rhf", 20, 1.05)), 0.205, 0.221),
    "rhf, 40": (*analysis(method("rhf", 40, 1.05)), 0.196, 0.212),
    "Lorenz-63, rotated etkf": (*analysis(method("etkf", 10, 1.04, rotate=True) | LORENZ63), 0.60, 0.65),
    "Lorenz-63, etkf": (*analysis(method("etkf", 10, 1.04) | LORENZ63), 0.72),
    "Lorenz-63, ienks": (*analysis(method("ienks", 10, 1.04, window=1, rotate=True) | LORENZ63), 0.31, 0.34),
    "100 particles": (*analysis(method("particle", 100, jitter=2.4, resample_below=0.3) | LORENZ63), 0.38, 0.40),
    "800 particles": (*analysis(method("particle", 800, jitter=0.9, resample_below=0.2) | LORENZ63), 0.28, 0.29),
    "lnetf": (
        *analysis(
            method("lnetf", 80, 1.124, localization={"length": 5})
            | {"model": {"size": 80}, "observations": SPARSE, "cycles": 600}
        ),
        0.47,
        0.49,
    ),
}


@pytest.mark.parametrize("row", ROWS)
def test_reference_row(row):
    config, key, *reference = ROWS[row]
    found = np.median([summary[key] for summary in over_seeds(SETTLED | config, seeds=5)])
    assert (1 - TOLERANCE) * reference[0] <= found <= (1 + TOLERANCE) * reference[-1]
