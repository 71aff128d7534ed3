"""A result's summary, arrays and exports, field by field."""

import csv

import numpy as np
import pytest
from harbour_cases import PLUGINS, config, run, without_the_plug_in_afterwards  # noqa: F401

import l96run

TWO_SCALES = {"model": {"name": "two_scale", "size": 4}, "method": "oi", "cycles": 3, "nature": {"spinup": 5}}


@pytest.mark.parametrize("output", [{}, {"datasets": []}])
def test_the_summary_has_each_field_and_the_flat_keys_the_first(output):
    settings = config(method={"name": "enks", "members": 20}, burn_in=2)
    whole, summary = run(settings), run(settings | {"output": output}).summary
    for name, part in ("level", np.s_[2:, :8]), ("salt", np.s_[2:, 8:]):
        for key, values in (
            ("rmse_analysis", whole.analysis - whole.truth),
            ("rmse_smoothed", whole.smoothed - whole.truth),
            ("spread_background", whole.background_spread),
        ):
            assert summary["fields"][name][key] == pytest.approx(np.sqrt((values[part] ** 2).mean(axis=1)).mean())
    assert summary["fields"]["level"].items() <= summary.items() and summary["rmse_hidden"] is None


def test_two_scales_keep_their_released_key_and_shape():
    result = run(TWO_SCALES)
    assert result.summary["fields"]["fast"]["rmse_analysis"] == result.summary["rmse_hidden"] > 0
    dataset = result.to_xarray()
    np.testing.assert_array_equal(dataset.analysis, result.analysis)
    np.testing.assert_array_equal(dataset.sel(field="fast").analysis, result.analysis[:, 4:])


def test_xarray_selects_a_field_and_a_type():
    result = run(config(method="oi"))
    salt = result.to_xarray().sel(field="salt", type="probe")
    assert salt.analysis.dims == ("time", "site") and salt.units == "g/kg"
    np.testing.assert_array_equal(salt.analysis, result.analysis[:, 8:])
    np.testing.assert_array_equal(salt.omb, result.omb[:, 4:])
    np.testing.assert_array_equal(salt.background_covariance, result.background_covariance)


def test_the_terminal_a_csv_and_a_sweep_give_each_field(cli):
    settings = config(initial={})
    assert "salt (g/kg)  background" in cli("assimilate", settings, "--plugin", *PLUGINS).out
    (row,) = csv.DictReader(cli("assimilate", settings, "--plugin", *PLUGINS, "--csv").out.splitlines())
    key, factors = "fields.salt.rmse_analysis", {"observations.types.probe.assumed.factor": [100, 1]}
    sweep = l96run.sweep(settings | {"sweep": factors}, output="s.h5", plugins=PLUGINS, jobs=1)
    assert sweep[key][0] > sweep[key][1] == float(row[key])
    assert sweep.runs()[1]["fields"] == run(settings).summary["fields"]
    assert list(sweep.runs()[1]["fields"]) == ["level", "salt"]
