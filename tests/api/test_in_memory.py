"""A run with output=False is a result like any other, and leaves no file."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import BASE, assert_same_arrays, numbers

import l96run

CONFIG = BASE | {"cycles": 60, "model": {"size": 12}}


def test_it_equals_the_file_and_can_become_it():
    kept = l96run.assimilate(CONFIG, output=False)
    assert not list(Path().iterdir()) and kept.summary["file"] is None
    written = l96run.assimilate(CONFIG, output="a.h5")
    for other in (kept, pickle.loads(pickle.dumps(kept)), kept.save("b.h5")):
        assert_same_arrays(other, written)
        assert numbers(other.summary) == numbers(written.summary)
    longer = CONFIG | {"cycles": 70}
    assert_same_arrays(l96run.assimilate(longer, output="b.h5", resume=True), l96run.assimilate(longer, output=False))
    with pytest.raises(l96run.InputError, match="another experiment"):
        kept.save("b.h5")


def test_all_that_takes_a_result_takes_it():
    nature = l96run.nature(CONFIG, output=False)
    kept = l96run.assimilate(CONFIG | {"seed": 2, "nature": {"file": nature}}, output=False)
    np.testing.assert_array_equal(kept["observation"], nature["observation"])
    assert l96run.diagnose(kept)["rmse_analysis"] == kept.summary["rmse_analysis"]
    assert len(l96run.impact(kept, starts=2)["impact"]) == 12
    assert l96run.forecast(kept, lead=2, starts=3)["starts"] == 3
    assert l96run.plot(kept).axes and kept.to_xarray().analysis.shape == (60, 12)
    swept = l96run.sweep(CONFIG | {"sweep": {"seed": [1, 2]}}, output=False, jobs=1)
    assert len(swept.runs()) == 2
    assert not list(Path().iterdir())


@pytest.mark.parametrize("argument", ["force", "resume"])
def test_what_concerns_files_is_refused(argument):
    with pytest.raises(l96run.InputError, match=f"^{argument}: "):
        l96run.assimilate(CONFIG, output=False, **{argument: True})


def test_a_result_in_memory_can_be_copied_before_anything_was_read_from_it():
    config = {"method": "oi", "cycles": 3, "output": {"datasets": ["analysis"]}}
    stored = l96run.assimilate(config, output="x.h5")
    copied = pickle.loads(pickle.dumps(l96run.assimilate(config, output=False)))
    np.testing.assert_array_equal(copied.analysis, stored.analysis)
    assert (copied.shapes, copied.left_out, copied.config) == (stored.shapes, stored.left_out, stored.config)
    assert not hasattr(copied, "no_such_dataset")
