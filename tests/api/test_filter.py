"""`Filter` against `assimilate`, and against the equations."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from mixtures import FACTORS, covering, label, nested, settings_of, valid_pairs, with_the_channel
from support import assert_same_arrays, names

import l96run
from l96run import Filter, InputError, L96Error

SIMULATED = {factor: options for factor, options in FACTORS.items() if factor != "data"}
OF_A_METHOD = {pair: method for pair, method in valid_pairs(SIMULATED).items() if "method" in dict(pair)}
MIXTURES = covering(SIMULATED, OF_A_METHOD, seed=1)[::3]
SMALL = {"model": {"size": 8}, "observations": {"network": {"name": "sites", "sites": [0, 2.5, 5]}}}
H = np.eye(8)[[0, 2, 5]] + np.array([[0], [0.5], [0]]) * (np.eye(8)[3] - np.eye(8)[2])
rng = np.random.default_rng(0)
MEMBERS, Y = 3 + rng.standard_normal((12, 8)), 3 + rng.standard_normal((6, 3))


@pytest.mark.parametrize("mixture", MIXTURES, ids=list(map(label, MIXTURES)))
@with_the_channel()
@pytest.mark.long
def test_it_gives_what_assimilate_gives(mixture):
    config = nested(settings_of(mixture))
    if config["method"]["name"] in ("oi", "3dvar", "4dvar"):  # Their start is a mean alone.
        del config["initial"]
    start = l96run.nature(config, output=False)["initial_truth"]
    whole = l96run.assimilate(config, overrides={"initial.file": start}, output=False)
    f, y, analyses = Filter(config, start=start), whole["observation"], []
    for first in range(0, len(y), f.window):
        f.forecast()
        if first % 3 == 0:  # Neither looking nor copying changes anything.
            assert np.isfinite(f.mean).all()
            f = pickle.loads(pickle.dumps(f)) if first else copy.copy(f)
        rows = slice(first, first + f.window)
        positions = whole["position"][rows] if whole.moves else None
        analyses.append(f.analyse(y[rows], positions=positions)["analysis"])
    np.testing.assert_array_equal(np.concatenate(analyses), whole["analysis"])
    stepped = f.result()
    assert set(whole) - set(stepped) == {"truth", "initial_truth", "observation_error"}
    assert_same_arrays(stepped, {name: whole[name] for name in stepped})
    assert stepped.summary["consistency_ratio"] == whole.summary["consistency_ratio"]
    assert not list(Path().iterdir())


@pytest.mark.parametrize("method", ["enkf", "ensrf", "etkf", "letkf", "enks", "rhf", "particle", "lnetf"])
def test_a_forecast_of_one_s_own_is_as_good_as_ours(method):
    config, model = SMALL | {"method": method}, l96run.model("lorenz96", size=8)
    ours, theirs = Filter(config, MEMBERS), Filter(config, MEMBERS)
    for y in Y:
        ours.forecast()
        theirs.members = model.step(theirs.members)
        np.testing.assert_allclose(ours.members, theirs.members, rtol=1e-13)
        assert_same_arrays(ours.analyse(y), theirs.analyse(y))


@pytest.mark.parametrize("method", ["etkf", "ensrf", "enkf", "denkf", "enkf_n", "ekf", "oi", "3dvar", "hybrid"])
def test_b_and_k_are_those_of_the_textbook(method):
    f = Filter(SMALL | {"method": method} | ({} if method in ("oi", "3dvar") else {"inflation": 1.2}), MEMBERS)
    cycle = f.analyse([4.0, np.nan, 2.0], variance=[0.5, 1, 2])
    B, used = f.B, H[[0, 2]]
    if method in ("etkf", "ensrf", "enkf", "denkf", "ekf"):
        np.testing.assert_allclose(B, 1.2 * np.cov(MEMBERS.T))
    np.testing.assert_allclose(B.diagonal(), cycle["background_spread"] ** 2)
    K = B @ used.T @ np.linalg.inv(used @ B @ used.T + np.diag([0.5, 2]))
    np.testing.assert_allclose(f.K, np.insert(K, 1, 0, axis=1), atol=1e-7)
    np.testing.assert_allclose(cycle["analysis"], MEMBERS.mean(axis=0) + K @ cycle["omb"][[0, 2]], atol=1e-7)


def test_the_gain_of_the_letkf_is_each_site_s_own():
    f = Filter(SMALL | {"method": {"name": "letkf", "localization": {"name": "boxcar", "length": 2}}}, MEMBERS)
    f.analyse(Y[0])
    B, K = np.cov(MEMBERS.T), f.K
    for site in range(8):
        near = np.abs((f.stations - site + 4) % 8 - 4) <= 2
        local = B[site] @ H[near].T @ np.linalg.inv(H[near] @ B @ H[near].T + np.eye(near.sum()))
        np.testing.assert_allclose(K[site, near], local, atol=1e-9)
        assert not K[site, ~near].any()


def test_a_window_has_a_gain_for_each_of_its_cycles():
    f = Filter(SMALL | {"method": {"name": "letkf", "window": 3}}, MEMBERS)
    cycles = f.analyse(Y[:3])
    increment = np.einsum("sko,ko->s", f.K, cycles["omb"])
    np.testing.assert_allclose(increment, cycles["analysis"][-1] - cycles["background"][-1], atol=1e-9)


def test_the_kalman_filter_takes_a_mean_and_a_covariance():
    f = Filter({"method": "ekf", "model": {"name": "linear", "size": 1}}, [0.0])
    f.mean = [1.0]
    with pytest.raises(InputError, match="covariance"):
        f.analyse([4.0])
    f.covariance = [[2.0]]
    assert f.analyse([4.0])["analysis"] == pytest.approx(3) and f.covariance == pytest.approx(2 / 3)


@pytest.mark.parametrize("method", names("method"))
def test_a_copy_goes_its_own_way_and_two_forecasts_skip_a_cycle(method):
    one = Filter(SMALL | {"method": method}, MEMBERS)
    other, window = copy.deepcopy(one), Y[: one.window]
    for f in (one, other):
        f.forecast()
    other.analyse(np.nan * window)
    for f in (one, other):
        f.forecast()
        f.analyse(window)
    assert one.cycle == 2 * one.window
    assert_same_arrays(one.result(), other.result())


def test_its_result_can_be_diagnosed_and_saved():
    nature = l96run.nature({"cycles": 300}, output=False)
    f = Filter({"method": "letkf", "inflation": 1.05}, nature["initial_truth"])
    for y in nature["observation"]:
        f.forecast()
        f.analyse(y)
    assert l96run.diagnose(f.result())["verdict"] == "consistent"
    assert l96run.diagnose(f.result().save("a.h5"))["verdict"] == "consistent"


def test_an_overflow_keeps_the_cycles_before_it():
    f = Filter(SMALL | {"method": "enks"}, MEMBERS)
    f.analyse(Y[0])
    f.members = 1e200 * f.members
    f.forecast()
    with pytest.raises(L96Error, match="cycle 2"):
        f.analyse(Y[1])
    assert (f.result().status, len(f.result()["analysis"])) == ("blew_up", 1)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("etkf", lambda f: f.analyse([1, 2]), "there are 3 stations"),
        ("etkf", lambda f: f.analyse([1, 2, np.inf]), "not finite"),
        ("etkf", lambda f: f.analyse("abc"), "real numbers"),
        ("etkf", lambda f: f.analyse(Y), "one cycle at a time"),
        ("etkf", lambda f: f.analyse(Y[0], variance=0), "above 0"),
        ("etkf", lambda f: setattr(f, "members", MEMBERS.T), r"shape \(12, 8\)"),
        ("etkf", lambda f: f.K, "call analyse"),
        ("etkf", lambda f: f.result(), "call analyse"),
        ("4dvar", lambda f: f.analyse(Y[0]), r"window of shape \(4, 3\)"),
        ("4dvar", lambda f: f.members, "no ensemble"),
        ("ienks", lambda f: setattr(f, "members", MEMBERS), "within its window"),
        ("rhf", lambda f: (f.analyse(Y[0]), f.K), "no gain"),
    ],
)
def test_a_wrong_call_says_what_to_do(method, wrong, message):
    with pytest.raises(InputError, match=message):
        wrong(Filter(SMALL | {"method": method}, MEMBERS))


@pytest.mark.parametrize(
    ("config", "start", "message"),
    [
        ({"method": {"name": "etkf", "members": 5}} | SMALL, MEMBERS, "^start: has 12 members"),
        ({"method": "etkf"}, MEMBERS, "^start: .*model.size"),
    ],
)
def test_a_start_that_does_not_fit_is_named(config, start, message):
    with pytest.raises(InputError, match=message):
        Filter(config, start)
