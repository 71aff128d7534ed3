import numpy as np
import pytest
import textbook

import l96run
from l96run.stages.screen import Huber, Reject


def test_the_gaussian_estimator_follows_its_formulas(run):
    result = run(method="letkf", inflation="adaptive", observations={"error_variance": 0.5}, cycles=20)
    w = textbook.gaspari_cohn(textbook.ring_distance(np.arange(40), np.arange(40), 40), 5)
    factor, v = result.inflation[:-1], 0.04**2
    a, b, q = (result.omb[:-1] ** 2 / 0.5) @ w, (result.hbh[:-1] / factor / 0.5) @ w, w.sum(axis=0)
    observed_variance = 2 / q * ((factor * b + q) / b) ** 2
    expected = factor + v / (v + observed_variance) * ((a - q) / b - factor)
    np.testing.assert_allclose(result.inflation[1:], expected.clip(1, 3), rtol=1e-12)
    assert set(result.inflation[0]) == {1.1}


def test_without_the_fade_the_factor_is_miyoshis_on_a_partly_observed_ring(run):
    members = 2 + np.random.default_rng(1).standard_normal((10, 40))
    config = {"method": {"name": "letkf", "localization": {"length": 2}}, "cycles": 15, "initial": {"file": members}}
    config["observations"] = {"network": {"name": "block", "count": 20}}
    result = run(**config, inflation={"name": "adaptive", "fade": False})
    w, factor = textbook.gaspari_cohn(textbook.ring_distance(np.arange(40), np.arange(20), 40), 2), np.full(40, 1.1)
    near = w.sum(axis=1) > 0
    for y, analysis in zip(result.observation, result.analysis, strict=True):
        members = np.array([textbook.rk4(textbook.lorenz96, x, 0.05) for x in members])
        mean, hbh = members.mean(axis=0), members[:, :20].var(axis=0, ddof=1)
        members = textbook.letkf(mean + np.sqrt(factor) * (members - mean), np.eye(40)[:20], y, np.ones(20), w)
        np.testing.assert_allclose(analysis, members.mean(axis=0), atol=1e-8)
        a, b, q, old = w[near] @ (y - mean[:20]) ** 2, w[near] @ hbh, w[near].sum(axis=1), factor[near]
        gain = 0.04**2 / (0.04**2 + 2 / q * ((old * b + q) / b) ** 2)
        factor[near] = (old + gain * ((a - q) / b - old)).clip(1, 3)
    faded = run(**config, inflation="adaptive")
    assert (faded.inflation[:, ~near] == 1).all()
    assert (result.inflation[:, ~near] == 1.1).all()


@pytest.mark.parametrize("name", ["oi", "3dvar"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_gain_is_never_reused_for_other_reports(run, name, seed):
    observations = {"missing_fraction": 0.02, "outliers": {"fraction": 0.02, "variance": 100}}
    result = run(method=name, robust="reject", observations=observations, seed=seed, cycles=300)
    used = result.qc_flag == 0
    np.testing.assert_allclose(result.dfs, 0.2 * used.sum(axis=1))  # B / (B + R) for each report.
    np.testing.assert_allclose(result.analysis - result.background, np.where(used, 0.2 * result.omb, 0), atol=1e-9)


def test_each_station_can_have_its_own_clip_and_bias(run):
    clips, biases = np.array([0.2, 0.5, 1, 9]), np.array([0, 0.5, 1, 2])
    robust = [
        {"name": "huber", "clip_absolute": clips.tolist()},
        {"name": "bias_compensation", "bias": biases.tolist()},
    ]
    result = run(method="oi", model={"size": 4}, robust=robust, observations={"missing_fraction": 0.3}, cycles=50)
    gain = (0.25 + biases**2) / (1.25 + biases**2)
    np.testing.assert_allclose(result.amb, gain * result.omb.clip(-clips, clips), atol=1e-12)
    with pytest.raises(l96run.InputError, match="has 4 values for 40 stations"):
        run(method="oi", robust=robust)


def efficiency(rule, c, b=1.63, r=1.0):
    d = np.linspace(-20, 20, 400_001)
    density, gain = np.exp(-d * d / (2 * (b + r))), b / (b + r)
    kept = d.clip(-c, c) if rule is Huber else np.where(abs(d) > c, 0, d)
    return (1 - gain) * b / ((1 - gain) * b + gain**2 * np.average((d - kept) ** 2, weights=density))


@pytest.mark.parametrize(("rule", "published"), [(Huber, (2.19, 1.60, 1.21)), (Reject, (4.40, 3.71, 3.21))])
def test_clips_for_a_target_efficiency(rule, published):
    """The published clips are Monte Carlo values, good to about 0.01 in the efficiency."""
    for target, their_clip in zip((0.9, 0.8, 0.7), published, strict=True):
        clip = rule(efficiency=target).threshold(np.array(1.63), np.array(1.0), np.array(0))
        assert efficiency(rule, clip) == pytest.approx(target, abs=1e-4)
        assert efficiency(rule, their_clip) == pytest.approx(target, abs=0.015)
        assert clip == pytest.approx(their_clip, rel=0.05)


def scalar_analyses(run, b, r, **config):
    model, method = {"name": "linear", "size": 400, "a": 0}, {"name": "oi", "background": {"variance": b}}
    return run(method=method, model=model, observations={"error_variance": r}, cycles=3, **config)


@pytest.mark.parametrize("option", [{"clip": 1}, {"clip_absolute": 2}])
def test_clipping_and_rejecting_in_closed_form(run, option):
    clipped, rejected = (scalar_analyses(run, 1, 3, robust={"name": name, **option}) for name in ("huber", "reject"))
    omb = clipped.omb
    np.testing.assert_array_equal(omb, clipped.observation)
    np.testing.assert_allclose(clipped.amb, omb.clip(-2, 2) / 4)
    np.testing.assert_allclose(rejected.amb, np.where(abs(omb) > 2, 0, omb / 4))
    np.testing.assert_array_equal([clipped.qc_flag, rejected.qc_flag], [abs(omb) > 2, 2 * (abs(omb) > 2)])
    assert clipped.summary["clipped"] == rejected.summary["rejected"] == (abs(omb) > 2).sum()


@pytest.mark.parametrize("name", ["oi", "3dvar", "ekf"])
def test_bias_compensation_in_the_published_example(run, name):
    def first_analysis(robust):
        method = name if name == "ekf" else {"name": name, "background": {"variance": 16}}
        scalar = {"model": {"name": "linear", "size": 1}, "observations": {"error_variance": 25}, "cycles": 1}
        result = run(method=method, initial={"variance": 16}, robust=robust, **scalar)
        gain, deviation = (result.amb / result.omb).item(), result.analysis_spread.item()
        return gain, deviation, np.hypot(deviation, (1 - gain) * 40)

    assert first_analysis(None)[1:] == pytest.approx((3.12, 24.59), abs=0.005)
    gain, *errors = first_analysis({"name": "bias_compensation", "bias": 40})
    assert 16 * (1 - gain) / gain == pytest.approx(0.2475, abs=5e-5)  # The R that gives this gain.
    assert errors == pytest.approx((4.92, 4.96), abs=0.005)


@pytest.mark.parametrize("name", ["ensrf", "etkf", "letkf"])
def test_bias_compensation_moves_an_ensemble_without_collapsing_it(run, name):
    scalar = {"method": name, "model": {"name": "linear", "size": 1}, "cycles": 1}
    plain, compensated = run(**scalar), run(**scalar, robust={"name": "bias_compensation", "bias": 3})
    gain = (plain.hbh + 9) / (plain.hbh + 9 + 1)
    np.testing.assert_allclose([compensated.amb / plain.omb, compensated.influence], [gain, gain])
    np.testing.assert_array_equal(compensated.analysis_spread, plain.analysis_spread)
