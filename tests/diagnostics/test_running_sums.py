"""The sums behind a summary, against plain NumPy."""

import numpy as np
import pytest
from support import BASE

from l96run.diagnostics.fit import FitSums
from l96run.diagnostics.running_sums import RunningSums, summed
from l96run.diagnostics.summary import summarise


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
    found, errors = summary_of(RunningSums(120, 20, size=8), rows), (rows["analysis"] - rows["truth"])[20:]
    assert list(found)[-4:] == ["rmse_smoothed", "rmse_hidden", "effective_size", "estimated_forcing"]
    assert list(found.values())[-4:] == pytest.approx([0.5, rms(errors[:, 8:]), 139, 69.5])
    assert found["rmse_analysis"] == pytest.approx(rms(errors[:, :8]))
    assert found["spread_analysis"] == pytest.approx(rms(rows["analysis_spread"][20:, :8]))


def test_a_replayed_tally_goes_on_as_if_it_had_never_stopped(rows):
    first, second = RunningSums(70, 14), RunningSums(9000, 24)
    second.segments.add(70, first.add({name: values[:70] for name, values in rows.items()}))
    second.carried.update(first.carried)
    found = summary_of(second, {name: values[70:] for name, values in rows.items()})
    assert found == summary_of(RunningSums(9000, 24), rows)


def test_a_report_that_is_switched_off_rules_no_mean(rows):
    expected = summary_of(RunningSums(120, 20), rows)
    rows["r"][70, np.isfinite(rows["r"][70]).argmax()] = 1e10
    found = summary_of(RunningSums(120, 20), rows)
    for key in ("r_assumed", "innovation_assumed", "consistency_ratio"):
        assert found[key] == pytest.approx(expected[key], rel=0.01)


def test_the_scores_that_need_no_truth(rows):
    sums = FitSums(120, 0)
    sums.add(rows)
    omb, assumed = rows["omb"], rows["hbh"] + rows["r"]
    expected = [omb**2 / assumed + np.log(assumed), rows["oma"] * omb / rows["r"], omb**2]
    assert [score.value for score in sums.scores().values()] == pytest.approx(list(map(np.nanmean, expected)))
