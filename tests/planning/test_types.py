"""Types of observation, simulated and from files."""

import signal

import numpy as np
import pytest
import textbook
from harbour_cases import GAUGE, PLUGINS, PROBE, START, H, config, run, without_the_plug_in_afterwards  # noqa: F401
from support import assert_same_arrays

import l96run
from l96run import InputError


@pytest.mark.parametrize(
    "probe", [{}, {"network": None, "matrix": H[4:, 8:]}, {"network": None, "field": None, "matrix": H[4:]}]
)
def test_the_kalman_filter_of_the_whole_h_and_r(probe):
    gauge = {"error_correlation_length": 2, "missing_fraction": 0.3}
    probe = probe | {"assumed": {"factor": 9, "bias": [0.1, 0.2, 0.3]}}
    result = run(config(gauge, probe, observations={"assumed": {"factor": 2}}))
    R = np.diag([0] * 4 + [0.09, 0.18, 0.36])
    R[:4, :4] = 0.25 * np.exp(-np.array([np.roll([0, 2, 4, 2], k) for k in range(4)]) / 2)
    M, Q = l96run.model("harbour", plugins=PLUGINS).step(np.eye(16)).T, 0.1 * np.diag(np.repeat([1, 0.25], 8))
    y = result.observation - [0, 0, 0, 0, 0.1, 0.2, 0.3]
    expected, _ = textbook.kalman_filter(M, Q, H, 2 * R, START.mean(axis=0), np.cov(START.T), y)
    np.testing.assert_allclose(result.analysis, expected, atol=1e-10)
    assert (result.types.names, result.types.fields) == (("gauge", "probe"), ("level", "salt"))
    assert result.station_type.tolist() == [0] * 4 + [1] * 3 and result.header.format_version == 4


def test_each_type_has_its_own_operator_bias_law_outliers_and_gaps():
    gauge = {"operator": "square", "bias": 3, "error_distribution": "laplace", "missing_fraction": 0.4}
    probe = {"outliers": {"fraction": 0.5, "variance": 2}}
    nature = l96run.nature(config(gauge, probe, cycles=4000), output=False, plugins=PLUGINS)
    seen = nature.truth @ H.T
    level, salt = (nature.observation[:, :4] - seen[:, :4] ** 2).ravel(), nature.observation[:, 4:] - seen[:, 4:]
    assert np.isnan(level).mean() == pytest.approx(0.4, abs=0.02) and not np.isnan(salt).any()
    assert np.nanmean(np.abs(level - 3)) == pytest.approx(0.5 / 2**0.5, rel=0.04)  # A Gaussian's is 13% more.
    np.testing.assert_allclose(salt.var(axis=0), [1.01, 1.02, 1.04], rtol=0.12)


def long_table(result, variances=False, name="type"):
    lines = [f"cycle,{name},site,value" + ",variance" * variances]
    places = result.position if result.moves else np.broadcast_to(result.positions, result.observation.shape)
    for (k, j), value in reversed(list(np.ndenumerate(result.observation))):
        cells = [k + 1, result.types.names[result.types.numbers[j]], places[k, j], value] + [result.r[k, j]] * variances
        lines += [",".join(map(str, cells))] * bool(np.isfinite(value))
    with open("long.csv", "w") as file:
        file.write("\n".join(lines))
    return "long.csv"


def test_files_give_the_same_analyses():
    first = run(config({"missing_fraction": 0.2}), output="first.h5")
    bare = {"network": None, "error_variance": None}
    for settings in (
        config(observations={"file": first.observation}),
        config(observations={"file": "first.h5"}),
        config(observations={"file": long_table(first)}),
        config(nature={"file": "first.h5"}) | {"observations": {}},
    ):
        np.testing.assert_allclose(run(settings).analysis, first.analysis, atol=1e-12)
    file = {"path": long_table(first, True, "sensor"), "columns": {"type": "sensor"}}
    np.testing.assert_allclose(
        run(config(bare, bare, observations={"file": file})).analysis, first.analysis, atol=1e-12
    )


def test_a_config_changes_or_chooses_among_the_types_of_its_nature_file():
    first = l96run.nature(config(), output="n.h5", plugins=PLUGINS)
    settings = config(nature={"file": "n.h5"})
    changed = run(settings | {"observations": {"types": {"probe": {"assumed": {"factor": 4}}}}})
    np.testing.assert_array_equal(changed.observation, first.observation)
    assert changed.r[0].tolist() == [0.25] * 4 + [0.04, 0.08, 0.16]
    assert run(settings | {"observations": {"types": {"probe": PROBE}}}).types.names == ("probe",)


def test_one_type_may_move():
    method = {"name": "letkf", "members": 20, "localization": {"length": 1}}
    tracks = {"network": {"name": "tracks", "count": 2}, "error_variance": 0.01, "error_correlation_length": 3}
    first = run(config(probe=tracks, method=method))
    sites = first.position[:, 4:].astype(int)
    assert np.ptp(first.position, axis=0).tolist() == [0, 0, 0, 0, 3, 3]
    np.testing.assert_allclose(
        (first.observation - first.omb)[:, 4:], np.take_along_axis(first.background, 8 + sites, 1)
    )
    for by_station in (True, False):
        bare = {"network": None}
        settings = config(bare, tracks | bare, method=method, observations={"file": long_table(first)})
        again = run(settings | {"output": {"by_station": by_station}})
        np.testing.assert_allclose(again.analysis, first.analysis, atol=1e-10)


def test_a_filter_and_a_resumed_run_agree_with_a_whole_one():
    settings = config({"operator": "tanh", "missing_fraction": 0.3}, method={"name": "etkf", "members": 20})
    whole = run(settings)
    with pytest.raises(KeyboardInterrupt):
        run(settings, output="a.h5", progress=lambda done, total: signal.raise_signal(signal.SIGINT))
    turned = settings | {"observations": {"types": dict(reversed(settings["observations"]["types"].items()))}}
    with pytest.raises(InputError, match=r"observations.types is \[gauge, probe\] there"):
        run(turned, output="a.h5", resume=True)
    assert_same_arrays(run(settings, output="a.h5", resume=True), whole)
    stepped = l96run.Filter(settings, plugins=PLUGINS)
    for y in whole.observation:
        stepped.forecast()
        stepped.analyse(y)
    np.testing.assert_array_equal(stepped.result().analysis, whole.analysis)
    assert stepped.result().types == whole.types


def test_r_is_learnt_type_by_type():
    wrong = {"assumed": {"factor": 9}}
    both = run(config(probe=wrong, cycles=1500, observations={"assumed": {"adaptive": True}, "withhold": 6}))
    np.testing.assert_allclose(both.r[-500:].mean(axis=0), [0.25] * 4 + [0.01, 0.02, 0.04], rtol=0.3)
    one = run(config({"assumed": {"adaptive": True}}, wrong))
    assert np.ptp(one.r[:, 0]) > 0 and (one.r[:, 4] == 0.09).all()


def test_a_type_on_the_fast_variables_counts_them_as_a_ring():
    types = {"big": {}, "small": {"field": "fast", "network": {"name": "regular", "count": 8}, "error_variance": 0.01}}
    settings = {"model": {"name": "two_scale", "size": 4}, "method": "oi", "cycles": 2, "nature": {"spinup": 5}}
    result = run(settings | {"observations": {"types": types}})
    np.testing.assert_array_equal(result.observation_matrix, np.eye(44)[[0, 1, 2, 3, *range(4, 44, 5)]])


@pytest.mark.parametrize("method", ["rhf", "lnetf"])
def test_a_method_assumes_the_law_of_each_type(method):
    """With only one type reporting, the other's law cannot matter."""
    y = run(config()).observation
    y[:, :4] = np.nan

    def analysis(gauge, probe):
        laws = ({"error_distribution": law} for law in (gauge, probe))
        return run(config(*laws, method={"name": method, "members": 20}, observations={"file": y})).analysis

    np.testing.assert_array_equal(analysis("gaussian", "student"), analysis("student", "student"))
    assert not np.allclose(analysis("gaussian", "student"), analysis("student", "gaussian"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (config(probe={"field": "slat"}), "types.probe.field: the model has no field 'slat'; did you mean 'salt'"),
        (config(probe={"field": None}), "types.probe.field: is required"),
        (config(probe={"bias": [1, 2]}), "types.probe.bias: has 2 values for 3 stations"),
        (config(probe={"every": 2}), "types.probe.every: is shared by all types"),
        (config(probe={"error_variance": 0}), "types.probe.error_variance: R has a variance of 0"),
        (config(probe={"assumed": {"error_distribution": "laplace"}}), "probe.assumed.error_distribution: 'ekf'"),
        (config(observations={"error_variance": 2}), "write observations.types.gauge.error_variance"),
        (config(observations={"assumed": {"bias": 2}}), "write observations.types.gauge.assumed.bias"),
        (config(observations={"file": np.zeros((9, 6))}), "must be 4 of gauge, then 3 of probe"),
        (config() | {"observations": {"types": {"a.b": GAUGE}}}, "cannot have the name 'a.b'"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        run(settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycle,site,value\n1,0,1\n2,4,1", "has no column 'type'"),
        ("cycle,type,site,value\n1,gauge,0,1\n2,prob,4,1", "line 3: the type 'prob' is not under"),
        ("cycle,type,site,value\n1,gauge,0,1\n2,probe,5,1", "probe.network: has no station at site 5"),
    ],
)
def test_a_mistake_in_a_long_table_is_named(text, message):
    with open("y.csv", "w") as file:
        file.write(text)
    with pytest.raises(InputError, match=message):
        run(config(observations={"file": "y.csv"}))
