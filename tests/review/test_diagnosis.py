"""Innovation statistics, and how they are shown."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import BASE, names

import l96run
from l96run.diagnostics.ensemble_scores import crps
from l96run.innovations.sums import Sums

PRODUCTS = {"innovation": ("omb", "omb"), "r": ("oma", "omb"), "hbh": ("amb", "omb"), "hah": ("amb", "oma")}
CORRELATED = {"error_correlation_length": 2, "assumed": {"error_correlation_length": 0}}


@pytest.mark.parametrize("name", names("method"))
@pytest.mark.long
def test_the_summary_is_the_plain_means_of_the_file(run, name):
    result = run(method=name, cycles=40, burn_in=8, observations={"missing_fraction": 0.3, "operator": "tanh"})
    found, scored = l96run.diagnose(result), {key: result[key][8:] for key in ("omb", "oma", "amb", "observation")}
    assert result.summary == l96run.load(result).summary == {key: found[key] for key in result.summary}
    np.testing.assert_allclose(
        scored["omb"], scored["observation"] - 5 * np.tanh(result.background[8:] / 5), atol=1e-14
    )
    for key, (a, b) in PRODUCTS.items():
        assert found[f"{key}_estimated"] == pytest.approx(np.nanmean(scored[a] * scored[b]))
        np.testing.assert_allclose(found.arrays[f"{key}_estimated"], np.nanmean(scored[a] * scored[b], axis=0))
        assert found.arrays[f"{key}_matrix"][3, 7] == pytest.approx(np.nanmean(scored[a][:, 3] * scored[b][:, 7]))
    assert found["r_estimated"] + found["hbh_estimated"] == pytest.approx(found["innovation_estimated"], rel=1e-13)
    assert found["omb_mean"] == pytest.approx(np.nanmean(scored["omb"]))
    errors = np.sqrt(((result.analysis - result.truth) ** 2).mean(axis=1))
    assert found["rmse_analysis"] == pytest.approx(errors[8:].mean())
    assert l96run.diagnose(result, burn_in=20)["rmse_analysis"] == pytest.approx(errors[20:].mean())


def test_influence_and_running_means_in_closed_form(run):
    sites = {"network": {"name": "sites", "sites": [0, 9]}, "error_variance": [1, 3]}
    result = run(method={"name": "oi", "background": {"variance": 1}}, model="linear", observations=sites, cycles=300)
    found = l96run.diagnose(result)
    np.testing.assert_allclose(found.arrays["influence"], [1 / 2, 1 / 4])
    assert found["dfs"] == pytest.approx(3 / 4)
    assert found.arrays["innovation_estimated_running"][-1] == pytest.approx((result.omb[-100:] ** 2).mean())


def test_autocorrelation_of_a_random_walk_filtered_with_a_wrong_gain(run):
    """The truth stands still, so OMB is an ARMA series with the lag-1 autocorrelation -K / 2."""
    found = l96run.diagnose(run(method={"name": "oi", "background": {"variance": 1}}, model="linear"))
    assert found["omb_autocorrelation"] == pytest.approx(-0.25, abs=0.015)


def test_intervals_cover_the_mean_of_a_correlated_series():
    series = np.random.default_rng(0).standard_normal((4000, 300))
    for k in range(1, len(series)):
        series[k] += 0.9 * series[k - 1]
    covered = []
    for values in series.T:
        sums = Sums(values.size, 0)
        sums.add(values.size, {"x": values})
        mean, margin = sums.estimate(sums["x"], sums["cycles"])
        covered.append(abs(mean) < margin)
    assert 0.91 < np.mean(covered) < 0.98


def test_crps_and_ranks(run):
    result = run(**BASE, cycles=50, burn_in=0, output={"ensemble": True})
    found, members, truth = l96run.diagnose(result), result.analysis_ensemble, result.truth
    by_pairs = abs(members - truth[:, None]).mean() - abs(members[:, None] - members[:, :, None]).mean() / 2
    assert found["crps_analysis"] == pytest.approx(by_pairs)
    assert found.arrays["analysis_rank_histogram"][0] == (truth <= members.min(axis=1)).sum()
    normal = np.random.default_rng(0).standard_normal((1, 200_000, 1))
    assert crps(normal, np.zeros((1, 1))).item() == pytest.approx((2**0.5 - 1) / np.pi**0.5, rel=0.01)


def test_the_estimated_r_shows_an_unassumed_correlation(run):
    arrays = l96run.diagnose(run(**BASE, observations=CORRELATED)).arrays
    np.testing.assert_allclose(arrays["r_by_separation"], np.exp(-arrays["separation"] / 2), atol=0.05)


def test_divergence_is_a_result_with_its_first_cycle(cli):
    answer = cli("assimilate", {"method": "letkf", "cycles": 1000}, "--json")
    (summary,) = answer.records
    assert summary["diverged"]
    assert f"diverged from cycle {summary['diverged_from']}" in answer.err
    result = l96run.load(summary["file"])
    error = np.sqrt(((result.background - result.truth) ** 2).mean(axis=1))
    assert np.median(error[: summary["diverged_from"]]) < 1 < np.median(error[summary["diverged_from"] :])


def test_saved_statistics_open_in_xarray(run, cli):
    result = run(**BASE, cycles=100, output={"ensemble": True})
    cli("diagnose", result.path, "-o", "statistics.h5")
    with xarray.open_dataset("statistics.h5") as saved:
        assert saved["r_matrix"].dims == ("station", "other_station")
        for name, values in l96run.diagnose(result).arrays.items():
            np.testing.assert_array_equal(saved[name], values)


def test_matrices_are_skipped_for_many_stations(run, cli):
    answer = cli("diagnose", run(**BASE, model={"size": 600}, cycles=10).path)
    assert "skipped above 500 stations" in answer.err
    assert "Verdict" in answer.out


@pytest.mark.parametrize(("count", "folder"), [(2, "."), (3, "a-long-name-" * 4), (30, ".")])
@pytest.mark.long
def test_many_files_fit_80_columns_with_no_word_broken(run, cli, count, folder):
    result = run(**BASE, cycles=150, observations={"error_variance": [30] + [1] * 39, "assumed": {"error_variance": 1}})
    Path(folder).mkdir(exist_ok=True)
    paths = [shutil.copy(result.path, f"{folder}/copy-{index}.h5") for index in range(count)]
    out = cli("diagnose", *paths).out
    assert max(len(line) for line in out.splitlines() if "l96run assimilate" not in line) <= 80
    assert " ".join(out.split()).count(l96run.diagnose(result)["advice"]) == count
    assert all(str(Path(path)) in out for path in paths)
