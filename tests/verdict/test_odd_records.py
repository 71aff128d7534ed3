"""Any table of numbers gets a verdict in plain values, and none that lacks a column is `consistent` by default."""

import json

import numpy as np
import pytest

import l96run

SHAPES = [(1, 1), (1, 70), (3, 30), (12, 1), (12, 6), (70, 2), (70, 8)]
SPOILERS = [
    lambda x, rng: 0 * x,
    lambda x, rng: 1 + 0 * x,
    lambda x, rng: np.round(x),
    lambda x, rng: 1e14 * x,
    lambda x, rng: 1e-100 * x,
    lambda x, rng: np.where(rng.random(x.shape) < 0.6, np.nan, x),
    lambda x, rng: x * np.exp(np.linspace(0, 30, len(x)))[:, None],
    lambda x, rng: np.cumsum(x, axis=0),
]


def odd_table(seed):
    rng = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    omb = rng.standard_normal(shape)
    omb = SPOILERS[rng.integers(len(SPOILERS))](omb, rng) if rng.random() < 0.6 else omb
    table = {"oma": rng.choice([0, 0.8, 1]) * omb, "observation": omb + rng.standard_normal(shape)}
    table |= {name: np.full(shape, value) for name, value in {"r": 0.8, "hbh": 0.2, "hah": 0.16}.items()}
    table["truth"] = table["observation"] - rng.standard_normal(shape)
    for name in list(table):
        if rng.random() < 0.2:
            table[name] = np.abs(SPOILERS[rng.integers(len(SPOILERS))](table[name], rng))
    cycle, station = np.indices(shape)
    table |= {"station": station, "x": rng.random(shape), "type": station % 2, "window_end": cycle % 2}
    table = {name: values for name, values in table.items() if rng.random() < (0.3 if name == "type" else 0.75)}
    return {name: values.ravel() for name, values in (table | {"omb": omb, "cycle": cycle}).items()}


@pytest.mark.parametrize("seed", range(28))
def test_an_odd_table_gets_a_verdict_or_a_reason(seed):
    table = odd_table(seed)
    try:
        found = l96run.diagnose(table)
    except l96run.InputError as error:
        assert "the data" in str(error)
        return
    json.dumps(dict(found), allow_nan=False)
    assert " nan" not in found["advice"]
    assert found["verdict"] != "consistent" or "r" in table
