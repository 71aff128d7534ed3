"""Weak-constraint 4D-Var whose windows overlap is the Kalman filter at their ends."""

import h5py
import numpy as np
import pytest
import textbook
from support import assert_same_arrays

import l96run

GOLDEN = (5**0.5 - 1) / 2
rng = np.random.default_rng(2)
M, ROOT = 0.9 * np.linalg.qr(rng.standard_normal((4, 4)))[0], 0.5 * rng.standard_normal((4, 4))
Q, STATIONS = ROOT @ ROOT.T, [0, 1.5, 3]
H, R = textbook.interpolation(STATIONS, 4), np.exp(-textbook.ring_distance(STATIONS, STATIONS, 4))


def walk(**method):
    method = {"name": "4dvar", "model_error_variance": 1, "background": {"variance": GOLDEN}} | method
    return {"model": {"name": "linear", "size": 10, "a": 1, "noise_variance": 1}, "method": method}


def coupled(B, cycles, missing=0.0, **method):
    np.save("b.npy", B)
    np.save("start.npy", np.ones(4))
    observations = {"network": {"name": "sites", "sites": STATIONS}, "error_correlation_length": 1}
    background = {"name": "file", "file": "b.npy"}
    return {
        "cycles": cycles,
        "model": {"name": "linear", "matrix": M, "noise_covariance": Q},
        "observations": observations | {"missing_fraction": missing},
        "initial": {"file": "start.npy"},
        "method": {"name": "4dvar", "model_error_variance": "model", "background": background, **method},
    }


@pytest.mark.parametrize(("window", "shift"), [(8, 1), (6, 2), (7, 3), (4, 4)])
def test_a_random_walk(run, window, shift):
    result = run(**walk(window=window, shift=shift), cycles=50)
    unit, ends = np.eye(10), result.window_end == 1
    means, _ = textbook.kalman_filter(unit, unit, unit, unit, result.background[0], GOLDEN * unit, result.observation)
    np.testing.assert_allclose(result.analysis[ends], means[ends], atol=1e-9)
    np.testing.assert_allclose(result.analysis_spread[ends] ** 2, GOLDEN)
    np.testing.assert_allclose(result.dfs[ends], 10 * GOLDEN)
    np.testing.assert_allclose(result.background[shift::shift], means[shift - 1 : -1 : shift], atol=1e-9)
    np.testing.assert_allclose(result.hbh[::shift], GOLDEN + 1)


@pytest.mark.parametrize(("solver", "error"), [("incremental", 1e-9), ("full", 1e-5)])
def test_a_full_q_and_a_full_r(run, solver, error):
    steady = textbook.kalman_filter(M, Q, H, R, np.ones(4), Q, np.zeros((300, 3)))[1][-1]
    result = run(**coupled(steady, 21, window=5, shift=2, solver=solver))
    means, _ = textbook.kalman_filter(M, Q, H, R, np.ones(4), steady, result.observation)
    ends = result.window_end == 1
    np.testing.assert_allclose(result.analysis[ends], means[ends], atol=error)


def test_each_window_starts_from_the_analysis_that_had_seen_only_earlier_reports(run):
    result = run(**coupled(np.eye(4), 20, missing=0.4, window=3, shift=2))
    for end in range(2, 21, 2):
        first = max(0, end - 4)
        problem = M, Q, H, R, result.analysis[first - 1] if first else np.ones(4), np.eye(4)
        y = result.observation[first:end].copy()
        np.testing.assert_allclose(
            result.analysis[end - 2 : end], textbook.kalman_smoother(*problem, y)[-2:], atol=1e-9
        )
        y[-2:] = np.nan
        before = textbook.kalman_filter(*problem, y)[1][-2:].diagonal(0, 1, 2)
        np.testing.assert_allclose(result.background_spread[end - 2 : end] ** 2, before)


def test_a_checkpoint_without_past_reports_is_begun_anew(run, cli):
    config = walk(window=4, shift=1)
    cli("assimilate", config | {"cycles": 10}, "-o", "x.h5")
    with h5py.File("x.h5", "r+") as file:
        del file["checkpoint/past_reports"], file["checkpoint/later_ends"]
    assert "earlier release" in cli("assimilate", config | {"cycles": 20}, "-o", "x.h5", "--resume").err
    assert_same_arrays(l96run.load("x.h5"), run(**config, cycles=20))


def test_a_q_that_would_be_ignored_or_is_absent_is_refused(cli):
    unused = {"model": {"noise_variance": 0.1}, "nature": {"model": {"noise_variance": 0}}, "method": "4dvar"}
    assert "model_error_variance: model" in cli("check", unused, expect=2).err
    absent = {"method": {"name": "4dvar", "model_error_variance": "model"}}
    assert "the model has no noise" in cli("check", absent, expect=2).err
