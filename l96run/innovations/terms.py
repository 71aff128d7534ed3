"""The terms whose means are the statistics of innovations, for a run's summary and for a diagnosis alike."""

import math
from collections.abc import Iterator

import numpy as np

from l96run.innovations.record import Earlier, Piece
from l96run.runtime.arrays import Array, Block

DESROZIERS = {"innovation": ("omb", "omb"), "r": ("oma", "omb"), "hbh": ("amb", "omb"), "hah": ("amb", "oma")}
"""Each statistic, and the two innovations whose product estimates it."""
AT_STATIONS = ("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah")


def factors(values: Block) -> Iterator[tuple[str, Array, Array | None]]:
    """Each statistic that these values allow: its name, and the one or two arrays whose product is its term."""
    for name, (a, b) in DESROZIERS.items():
        # An observation that the analysis has not seen has no AMB, and its OMA estimates nothing.
        if "omb" in values and (name == "innovation" or "amb" in values):
            yield f"{name}_estimated", values[a], values[b]
    for name, key in {"omb": "omb", "r_assumed": "r", "hbh_assumed": "hbh", "hah_assumed": "hah"}.items():
        if key in values:
            yield name, values[key], None
    if "observation_error" in values:
        error = values["observation_error"]
        yield "r_actual", error, error
        for name, key in ("hbh_actual", "omb"), ("hah_actual", "oma"):
            if key in values:
                yield name, (actual := values[key] - error), actual


def terms_of(piece: Piece) -> Iterator[tuple[str, Array]]:
    """The terms of a type's plain statistics, one at a time, since a piece can hold millions of observations."""
    for name, a, b in factors(piece.values):
        yield name, a if b is None else a * b
    yield "present", np.where(piece.is_counted, 1.0, np.nan)
    if "oma" in piece:
        yield from {"oma": piece["oma"], "oma_square": piece["oma"] ** 2}.items()
    if "influence" in piece:
        yield "influence", piece["influence"]
    if "r" in piece:
        r = np.where(piece["r"] > 0, piece["r"], np.nan)
        yield "r_inverse", 1 / r
        if "hah" in piece:
            yield "residual_assumed", piece["r"] + piece["hah"]
        if "hbh" in piece:
            yield "innovation_assumed", piece["r"] + piece["hbh"]
            yield "chi_square", (misfit := piece["omb"] ** 2 / (r + piece["hbh"]))
            yield "log_likelihood", -(misfit + np.log(2 * math.pi * (r + piece["hbh"]))) / 2


def assumed_variance(piece: Piece) -> Array:
    """s = HBHᵀ + R, by which an innovation is whitened. An unknown HBHᵀ counts as 0, and an unknown R makes s 1."""
    variance = piece["r"] + piece["hbh"]
    if variance.min(initial=np.inf) > 0:
        return variance
    return np.where(piece["r"] > 0, piece["r"] + np.fmax(piece["hbh"], 0), 1.0)


def tracking_terms(piece: Piece, carried: dict[str, Array], follows_stations: bool) -> Iterator[tuple[str, Array]]:
    """The whitened terms that show whether a filter follows its observations. No choice of units changes them.

    An anomaly is taken from its station's mean so far, so that one reading of the run is enough.
    """
    root = np.sqrt(assumed_variance(piece))
    d = piece["omb"] / root
    yield "whitened_size", np.abs(d)
    if follows_stations:
        # Within a window, two innovations share their background.
        at_ends = np.where(piece["window_end"] == 0, np.nan, d) if "window_end" in piece else d
        yield "whitened_lagged", d * Earlier(piece.is_counted, carried)("whitened", at_ends)
    if "observation" in piece:
        anomaly = (piece["observation"] - _mean_so_far(piece["observation"], carried, follows_stations)) / root
        yield "whitened_climate", anomaly * anomaly
        yield "whitened_cross", d * (anomaly - d)


def _mean_so_far(values: Array, carried: dict[str, Array], by_column: bool) -> Array:
    is_known = values == values
    parts = {"observed_sum": values.copy(), "observed_count": np.ones((len(values), 1))}
    if not (by_column and is_known.all()):
        parts = {"observed_sum": np.where(is_known, values, 0.0), "observed_count": 1.0 * is_known}
    totals = []
    for name, part in parts.items():
        part = part if by_column else part.sum(axis=1, keepdims=True)
        earlier = carried.get(name, np.zeros((1, 1)))
        part = part if earlier.size <= part.shape[1] else part.repeat(earlier.size, axis=1)
        part[:1] += earlier
        totals.append(part.cumsum(axis=0, out=part))
        carried[name] = part[-1:].copy()
    return np.asarray(totals[0] / totals[1])
