"""A dataset or a summary's number is declared once, by us or by a plug-in."""

import numpy as np
import pytest

import l96run
from l96run.diagnostics.ensemble_scores import rank_counts

PLUG_IN = '''
import numpy as np
from l96run import Quantity, register
from l96run.methods.ensemble.etkf import ETKF

@register
class Mine(ETKF):
    """It also keeps its increments."""

    name = "mine"
    added_quantities = (
        Quantity("moved", "size of the increment", ("time", "site"), best="largest"),
        Quantity("reports", "reports in all", ("time",), mean="total"),
        Quantity("seen", "mean observation", ("time", "station"), mean="observed_cycles"),
    )

    def describe(self, problem, prior, analysis, influence):
        y = prior.observations.y
        own = {"moved": np.abs(analysis.mean - prior.background.mean), "reports": y.size, "seen": y}
        return super().describe(problem, prior, analysis, influence) | own
'''
CONFIG = {"method": "mine", "cycles": 20, "burn_in": 4, "model": {"size": 5}, "observations": {"missing_fraction": 0.7}}


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "mine.py").write_text(PLUG_IN)
    return path


def test_a_plug_in_s_datasets_are_stored_summarised_printed_and_drawn(mine, cli):
    assert "size of the increment" in cli("assimilate", CONFIG, "--plugin", mine, "-o", "a.h5").out
    assert "size of the increment" in cli("diagnose", "a.h5").out
    result = l96run.load("a.h5")
    y = result.observation[4:]
    observed = y[~np.isnan(y).all(axis=1)]
    assert len(observed) < len(y)
    assert result.to_xarray().moved.dims == ("time", "site")
    assert result.summary["moved"] == pytest.approx(np.abs(result.analysis - result.background)[4:].mean())
    assert result.summary["reports"] == np.isfinite(y).sum()
    assert result.summary["seen"] == pytest.approx(np.nanmean(observed, axis=1).mean())
    thinned = l96run.assimilate(CONFIG | {"output": {"datasets": ["seen"]}}, output=False, plugins=[mine])
    assert thinned.summary["moved"] == result.summary["moved"]
    assert "size of the increment" in l96run.plot("a.h5", kind="added").axes[0].get_ylabel()


def test_a_sweep_is_ranked_by_a_plug_in_s_number(mine, cli):
    config = CONFIG | {"sweep": {"inflation": [1.0, 1.5]}}
    cli("sweep", config, "--plugin", mine, "--rank-by", "moved", "-j", "1", "-o", "s.h5")
    runs = l96run.load("s.h5").runs()
    best = max(runs, key=lambda run: run["moved"])["sweep.inflation"]
    assert f"Best: inflation={best}" in cli("diagnose", "s.h5", "--rank-by", "moved").out


@pytest.mark.parametrize(
    ("old", "new", "words"), [('"reports"', '"omb"', "that name is taken"), ("y.size", "[1, 2]", r"the shape \(2,\)")]
)
def test_a_wrong_quantity_is_named(mine, old, new, words):
    mine.write_text(PLUG_IN.replace(old, new))
    with pytest.raises(l96run.InputError, match=words):
        l96run.assimilate(CONFIG, output=False, plugins=[mine])


def test_a_tie_is_shared_among_its_ranks():
    members = np.array([[[0.0, 1, 0], [0, 2, 1], [0, 3, 1]]])
    assert rank_counts(members, np.array([[0, 2.5, 1]])) == pytest.approx(
        np.full(4, 1 / 4) + np.array([0, 0, 1, 0]) + np.array([0, 1, 1, 1]) / 3
    )


def test_cycles_without_observations_dilute_no_mean():
    y = np.full((30, 6), np.nan)
    y[2::3] = 1.0
    config = {"model": {"size": 6}, "method": "lnetf", "inflation": 1.5, "burn_in": 0, "observations": {"file": y}}
    result = l96run.assimilate(config, output=False)
    for name in ("inflation", "dfs", "effective_size"):
        assert result.summary[name] == pytest.approx(result[name][2::3].mean())


def test_the_overall_rmse_of_an_exact_scalar_filter_is_its_spread(cli):
    config = {"model": {"name": "linear", "size": 1, "a": 0.95, "noise_variance": 1}, "method": "ekf", "cycles": 2000}
    text = cli("assimilate", config, "-o", "a.h5").out
    result = l96run.load("a.h5")
    overall = result.summary["rmse_analysis_overall"]
    assert overall == pytest.approx(np.sqrt(np.mean((result.analysis - result.truth)[200:] ** 2)))
    assert overall == pytest.approx(result.summary["spread_analysis_overall"], rel=0.05)
    assert "overall analysis RMSE" in text and "overall analysis spread" not in text
