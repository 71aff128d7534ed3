"""The Python functions give what the commands give."""

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from support import BASE

import l96run

SHORT = BASE | {"cycles": 30}


def test_overrides_as_a_dict_equal_texts():
    by_dict = l96run.assimilate(SHORT, overrides={"method.members": np.int64(12), "inflation": 1.1}, progress=False)
    by_text = l96run.assimilate(SHORT, overrides=["method.members=12", "inflation=1.1"], output="b.h5", progress=True)
    assert by_dict.config == by_text.config
    with pytest.raises(l96run.InputError, match="overrides\\['method.members'\\]"):
        l96run.assimilate(SHORT, overrides={"method.members": 1})


def test_forecast_and_lyapunov_equal_their_commands(cli):
    result = l96run.assimilate(SHORT, output="a.h5")
    assert l96run.forecast(result, lead=3) == cli("forecast", "a.h5", "--lead", 3, "--json").records[0]
    config = {"model": "henon", "cycles": 50}
    assert l96run.lyapunov(config) == cli("lyapunov", config, "--json").records[0]
    with pytest.raises(l96run.InputError, match="lead: must be a whole number"):
        l96run.forecast(result, lead=0)


def test_a_result_as_xarray_a_figure_and_a_line():
    result = l96run.assimilate(SHORT, output="a.h5")
    xarray.testing.assert_equal(result.to_xarray(), xarray.load_dataset("a.h5"))
    assert isinstance(l96run.plot(result, kind="series", site=3), Figure)
    assert f"letkf, 30 cycles of lorenz96, 40 stations, rmse_analysis {result.summary['rmse_analysis']:.3g}" in repr(
        result
    )


def test_a_sweep_is_labelled_by_its_keys():
    sweep = l96run.sweep(SHORT | {"sweep": {"seed": range(1, 3), "method": ["letkf", "etkf"]}}, jobs=1)
    alone = l96run.assimilate(SHORT | {"seed": 2, "method": "etkf"}).summary["rmse_analysis"]
    assert (
        sweep.to_xarray().rmse_analysis.sel({"seed": 2, "method": "etkf"}) == alone == sweep.runs()[-1]["rmse_analysis"]
    )
    assert "4 runs over seed (2) x method (2)" in repr(sweep)


def test_every_public_name_exists():
    assert all(getattr(l96run, name) is not None for name in l96run.__all__)


def test_every_example_is_listed_and_valid_anywhere(cli):
    listed = [record["name"] for record in cli("list", "examples", "--json").records]
    assert {"letkf", "sweep", "own_observations"} <= set(listed)
    for name in listed:
        assert "warning" not in cli("check", "-", stdin=cli("init", "--example", name).out).err, name
    assert "did you mean 'sweep'" in cli("init", "--example", "swep", expect=2).err


def test_a_tuning_can_be_run_and_drawn():
    tuning = l96run.tune({"model": {"size": 8}, "method": "oi", "cycles": 100}, output="t.yaml", jobs=1)
    variance = tuning.settings["method.background.variance"]
    assert l96run.assimilate(tuning).config["method"]["background"]["variance"] == variance
    assert isinstance(l96run.plot(tuning), Figure)
