"""A result's innovations as a table, and as files that split its rows in any way."""

import h5py
import numpy as np
import pytest

import l96run

FAULTS = {
    "none": {},
    "wrong model": {"model.forcing": 7, "nature.model.forcing": 8},
    "outliers and gaps": {"observations.outliers": {"fraction": 0.03}, "observations.missing_fraction": 0.3},
    "correlated": {"observations.error_correlation_length": 2, "observations.assumed.error_correlation_length": 0},
    "diverged": {"inflation": 0.9},
    "too much spread": {"inflation": 1.8},
    "a station withheld, and R wrong": {"observations.withhold": [3], "observations.assumed.factor": 0.4},
    "a station off": None,
}
_OF_THE_WHOLE = (
    "verdict",
    "diverged",
    "diverged_from",
    "r_suggested",
    "kurtosis",
    "r_neighbour_correlation",
    "burn_in",
)


def table_of(result):
    cycle, station = np.indices(result.omb.shape)
    table = {"cycle": cycle + 1, "station": station}
    table |= {name: result[name] for name in ("observation", "omb", "oma", "r", "hbh", "hah")}
    is_used = np.isfinite(result.omb) & (result["qc_flag"] != 3 if "qc_flag" in result else True)
    return {name: values[is_used] for name, values in table.items()}


def assert_same(found, expected):
    """But for what only the truth or the config gives."""
    ours, theirs = (one["types"]["all"] for one in (expected, found))
    keys = [key for key in ours if not key.endswith("_actual") and key not in ("advice", "in_file")]
    _assert_equal(theirs, ours, keys)
    keys = [*_OF_THE_WHOLE, *(key for key in keys if key in expected and key != "cycles")]
    _assert_equal(found, expected, keys)


def _assert_equal(found, expected, keys):
    for key in keys:
        value = expected[key]
        assert found[key] == (pytest.approx(value, rel=1e-8) if isinstance(value, float) else value), key


def assert_same_however_split(config, fault, seed, splits):
    size, rng = config["model"]["size"], np.random.default_rng([seed, len(fault)])
    overrides = {"observations.bias": [0] * 7 + [4] + [0] * (size - 8)} if FAULTS[fault] is None else FAULTS[fault]
    result = l96run.assimilate(config | {"seed": seed}, overrides=overrides, output="ours.h5")
    table = table_of(result)
    with h5py.File(result.path, "r+") as file:  # A truth adds to a verdict, and the table has none.
        del file["truth"], file["observation_error"]
    ours = l96run.diagnose(result.path)
    assert_same(l96run.diagnose(table, burn_in=ours["burn_in"]), ours)
    ways = [table["cycle"] * 3 // (config["cycles"] + 1), table["station"] % 3, rng.integers(3, size=table["omb"].size)]
    for file in rng.permutation(ways)[:splits]:
        rows = [rng.permutation(np.flatnonzero(file == number)) for number in rng.permutation(3)]
        files = [{name: values[own] for name, values in table.items()} for own in rows]
        assert_same(l96run.diagnose(files, join=True, burn_in=ours["burn_in"]), ours)
    return ours["verdict"]
