"""The sums behind a summary, against plain NumPy."""

import numpy as np
import pytest
import scipy.stats
from support import BASE

import l96run
from l96run.diagnostics.running_sums import RunningSums, summed
from l96run.diagnostics.summary import summarise
from l96run.geometry.fields import StateLayout


@pytest.fixture
def rows(run):
    result = run(**BASE, cycles=120, observations={"missing_fraction": 0.1})
    return {name: result[name] for name in summed(result)}


def summary_of(sums, *blocks):
    for block in blocks:
        sums.add(block)
    return summarise(sums.segments, None, "complete", "letkf")


def rms(errors):
    return np.sqrt((errors**2).mean(axis=1)).mean()


def test_hidden_smoothed_and_estimated_values_have_their_own_keys(rows):
    ramp = np.arange(120.0)
    rows |= {"smoothed": rows["truth"] + 0.5, "effective_size": 2 * ramp}
    rows |= {"estimated_forcing": ramp, "estimated_forcing_spread": ramp}
    found, errors = (
        summary_of(RunningSums(120, 20, StateLayout.implied(8, rows["analysis"].shape[1])), rows),
        (rows["analysis"] - rows["truth"])[20:],
    )
    keys = ["rmse_smoothed", "rmse_hidden", "effective_size", "estimated_forcing"]
    assert [found[key] for key in keys] == pytest.approx([0.5, rms(errors[:, 8:]), 139, 69.5])
    assert found["rmse_analysis"] == pytest.approx(rms(errors[:, :8]))
    assert found["spread_analysis"] == pytest.approx(rms(rows["analysis_spread"][20:, :8]))


def test_sums_taken_up_again_go_on_as_if_they_had_never_stopped(rows):
    first, second = RunningSums(70, 14), RunningSums(9000, 24)
    second.add_series(first.add({name: values[:70] for name, values in rows.items()}))
    second.carried.update(first.carried)
    found = summary_of(second, {name: values[70:] for name, values in rows.items()})
    assert found == summary_of(RunningSums(9000, 24), rows)


def test_an_observation_that_is_switched_off_rules_no_mean(rows):
    expected = summary_of(RunningSums(120, 20), rows)
    rows["r"][70, np.isfinite(rows["r"][70]).argmax()] = 1e10
    found = summary_of(RunningSums(120, 20), rows)
    for key in ("r_assumed", "innovation_assumed", "consistency_ratio"):
        assert found[key] == pytest.approx(expected[key], rel=0.01)


def test_the_log_likelihood_is_that_of_a_gaussian(rows):
    densities = scipy.stats.norm.logpdf(rows["omb"], scale=np.sqrt(rows["hbh"] + rows["r"]))
    assert summary_of(RunningSums(120, 20), rows)["log_likelihood"] == pytest.approx(np.nanmean(densities[20:]))


def test_sums_begun_without_the_log_likelihood_give_none(rows):
    series, sums = RunningSums(70, 14).add({name: values[:70] for name, values in rows.items()}), RunningSums(120, 20)
    sums.add_series({name: values for name, values in series.items() if "likelihood" not in name})
    assert summary_of(sums, {name: values[70:] for name, values in rows.items()})["log_likelihood"] is None


def test_withheld_stations_are_summarised_apart(run):
    config = BASE | {"model": {"size": 12}, "cycles": 120, "burn_in": 20}
    y = run(**config, observations={"bias": [0] * 3 + [9] + [0] * 8, "missing_fraction": 0.1}).observation
    withheld = run(**config, observations={"file": y, "withhold": [3]})
    omb, oma, found = withheld.omb[20:, 3], withheld.oma[20:, 3], l96run.diagnose(withheld)
    keys = ("withheld", "withheld_omb_mean", "withheld_omb_square", "withheld_oma_square")
    expected = [np.isfinite(omb).sum(), *map(np.nanmean, (omb, omb**2, oma**2))]
    assert [found[key] for key in keys] == pytest.approx(expected)

    missing = l96run.diagnose(run(**config, observations={"file": np.where(np.arange(12) == 3, np.nan, y)}))
    assert missing["withheld"] is None
    for key in set(missing) - {*keys, "file", "types", "clipped", "rejected"}:
        assert found[key] == (pytest.approx(missing[key]) if isinstance(missing[key], float) else missing[key]), key
    for name, values in missing.arrays.items():
        np.testing.assert_allclose(found.arrays[name], values, err_msg=name)
