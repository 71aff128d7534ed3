"""The same numbers give the same analysis however they were saved; a damaged file gives a clear error."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import MATRICES, REPORTS, saved

import l96run
from l96run.api.arguments import configured
from l96run.planning.plan import plan_assimilation

LAYOUTS = MATRICES | REPORTS


def observations(seed, cycles, size, missing=0.2):
    rng = np.random.default_rng(seed)
    y = rng.normal(2, 3, (cycles, size)).astype(np.float32).astype(float)  # So that every format holds them exactly.
    y[1:-1, 1:][rng.random((cycles - 2, size - 1)) < missing] = np.nan
    return y


def plan(size, **blocks):
    return plan_assimilation(configured({"model": {"size": size}, "method": "oi", **blocks}))


@settings(max_examples=2)
@given(st.integers(0, 999), st.integers(12, 30), st.integers(4, 10))
def test_every_layout_gives_the_same_observations_and_truth(seed, cycles, size):
    y, truth = observations(seed, cycles, size), observations(seed, cycles, size, missing=0)
    for name, write_as in LAYOUTS.items():
        read = plan(size, observations={"file": write_as(y)})
        np.testing.assert_array_equal(read.table.rows(0, read.cycles)[0], y, err_msg=name)
        np.testing.assert_array_equal(read.observing.H.positions, range(size), err_msg=name)
    for name, write_as in MATRICES.items():
        np.testing.assert_array_equal(plan(size, nature={"file": write_as(truth)}).outside.states, truth, err_msg=name)


def test_every_layout_gives_the_same_analysis(run):
    y = observations(1, 15, 6)
    analyses = {
        name: run(
            model={"size": 6}, method="ensrf", inflation=1.1, initial={"file": y[0]}, observations={"file": write_as(y)}
        ).analysis
        for name, write_as in LAYOUTS.items()
    }
    assert np.isfinite(analyses["text"]).all()
    for name, analysis in analyses.items():
        np.testing.assert_array_equal(analysis, analyses["text"], err_msg=name)


@pytest.mark.parametrize(
    "layout", ["npy", "npz", "matlab", "matlab 7.3", "netcdf 3", "netcdf 4", "fortran >f8", "dart", "text in days"]
)
@pytest.mark.long
def test_a_damaged_file_loads_or_is_refused_by_name(layout):
    whole, rng = Path(LAYOUTS[layout](observations(2, 12, 5))).read_bytes(), np.random.default_rng(3)
    refused = 0
    for trial in range(12):
        content = np.frombuffer(whole, np.uint8).copy()
        if trial % 3:
            content[rng.integers(0, min(content.size, 1500), 4)] = rng.choice([0, 255, 57, 127], 4)
        Path("o.dat").write_bytes(content[: None if trial % 3 else rng.integers(content.size)].tobytes())
        try:
            assert np.isfinite(plan(5, observations={"file": "o.dat"}).table.value).all()
        except l96run.InputError as error:
            assert "o.dat" in str(error)
            refused += 1
    assert refused


class Marks:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize("save", [np.save, np.savez, lambda file, objects: pickle.dump(objects, file)])
def test_nothing_is_unpickled(save):
    with pytest.raises(l96run.InputError, match="o.dat"):
        plan(5, observations={"file": saved(save, np.array([Marks()]))})
    assert not Path("unpickled").exists()
