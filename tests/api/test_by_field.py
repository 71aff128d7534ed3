"""A result's summary, arrays and exports, field by field."""

import csv

import numpy as np
import pytest
import xarray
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


def test_the_flat_innovation_keys_describe_the_first_type(cli):
    result = run(config(burn_in=0, cycles=60, initial={}), output="a.h5")
    diagnosis = l96run.diagnose(result)
    assert result.summary["r_estimated"] == pytest.approx((result.oma * result.omb)[:, :4].mean())
    for key in "r_assumed", "omb_mean", "consistency_ratio", "r_estimated_margin":
        assert diagnosis[key] == pytest.approx(diagnosis["types"]["gauge"][key])
    assert "variance, gauge" in cli("diagnose", "a.h5").out


def test_states_are_read_field_by_field():
    first = run(config())
    truth = first.to_xarray().truth
    by_name = xarray.Dataset({name: truth.sel(field=name, drop=True).T for name in ("salt", "level")})
    first.to_xarray().to_netcdf("all.nc")
    np.savez("each.npz", salt=first.truth[:, 8:], level=first.truth[:, :8])
    np.savez("other.npz", s=first.truth[:, 8:], h=first.truth[:, :8])
    for given in truth, truth.values, by_name, "all.nc", "each.npz", {"path": "other.npz", "variable": ["h", "s"]}:
        np.testing.assert_array_equal(run(config(nature={"file": given})).truth, first.truth)
    for given in truth.values[0], by_name.isel(time=0, drop=True):
        start = run(config(initial={"file": given}, model="harbour", cycles=1)).background[0]
        np.testing.assert_allclose(start, l96run.model("harbour", plugins=PLUGINS).step(first.truth[0]))
    with pytest.raises(l96run.InputError, match="has the fields salt, level, but the model has level, salt"):
        run(config(nature={"file": truth.sel(field=["salt", "level"])}))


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


def test_forecasts_are_verified_field_by_field_and_type_by_type(cli):
    result = run(config({"operator": "tanh"}, {"assumed": {"bias": 0.1}}, burn_in=0), output="a.h5")
    errors = l96run.forecast(result, lead=1, plugins=PLUGINS)
    salt = np.sqrt(((result.background - result.truth)[1:, 8:] ** 2).mean(axis=1)).mean()
    assert errors["fields"]["salt"]["rmse"][1] == pytest.approx(salt)
    for name, omb in ("gauge", result.omb[1:, :4]), ("probe", result.omb[1:, 4:]):
        assert errors["types"][name]["rms_omf"][1] == pytest.approx(np.sqrt((omb**2).mean()))
    assert (errors["rmse"], errors["rms_omf"]) == (
        errors["fields"]["level"]["rmse"],
        errors["types"]["gauge"]["rms_omf"],
    )
    assert "salt RMSE" in cli("forecast", "a.h5", "--plugin", *PLUGINS).out


def test_the_impacts_of_the_types_add_up_in_each_field(cli):
    result = run(config(cycles=40, initial={}), output="a.h5")
    found = l96run.impact(result, lead=1, plugins=PLUGINS)
    for own in found["fields"].values():
        assert own["types"]["probe"]["impact"] == pytest.approx(sum(own["impact"][4:]))
        assert sum(one["impact"] for one in own["types"].values()) == pytest.approx(own["actual"])
    assert found["impact"] == found["fields"]["level"]["impact"] and found["type"][3:5] == ["gauge", "probe"]
    assert "impact on salt" in cli("impact", "a.h5", "--plugin", *PLUGINS).out


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.mat"])
def test_an_export_names_the_fields_and_reads_back(name):
    first = run(config())
    l96run.export(first, name, variables=["observation", "truth"])
    again = run(config(observations={"file": name}, nature={"file": name}))
    np.testing.assert_array_equal(again.analysis, first.analysis)
    np.testing.assert_array_equal(again.truth, first.truth)
    if name == "a.npz":
        np.testing.assert_array_equal(np.load(name)["truth_salt"], first.truth[:, 8:])
    if name == "a.csv":
        assert {"observation.probe_1.5", "truth.salt_7 (g/kg)"} <= set(next(csv.reader(open(name))))  # noqa: SIM115


def test_moving_stations_are_exported_with_their_type():
    probe = {"network": {"name": "tracks", "count": 2}, "error_variance": 0.01}
    l96run.export(first := run(config(probe=probe)), "a.csv")
    again = run(config(probe=probe | {"network": None}, observations={"file": "a.csv"}))
    np.testing.assert_allclose(again.analysis, first.analysis, atol=1e-12)
