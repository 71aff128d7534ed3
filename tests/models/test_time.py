"""Models that depend on time, inputs and random draws, on even and uneven cycles, against closed forms."""

import numpy as np
import pandas
import pytest

import l96run
from l96run import InputError, Model, ODEModel, option, register

RATES, PHASES = np.array([0.5, 1.0, 0.2]), np.arange(3.0)


class Tide(ODEModel):
    name = "tide"
    size = 3
    dt = 0.02
    is_linear = True
    force: float = option(1.0, "of the tide")

    def tendency(self, x, t):
        return -RATES * x + self.force * np.sin(t + PHASES)


def exactly(x, start, end):
    """The solution of Tide's equation."""

    def forced(t):
        return (RATES * np.sin(t + PHASES) - np.cos(t + PHASES)) / (1 + RATES**2)

    return forced(end) + np.exp(-RATES * (end - start)) * (x - forced(start))


class ExactTide(Model):
    name = "exact_tide"
    size = 3
    dt = 0.5
    is_flow = is_linear = True

    def step(self, x, t):
        return exactly(x, t, t + self.dt)

    def tangent(self, x, dx):
        return np.exp(-RATES * self.dt) * dx

    def adjoint(self, x, dy):
        return np.exp(-RATES * self.dt) * dy


class Growth(Model):
    name = "growth"
    size = 2

    def step(self, x, rng):
        return 0.8 * x + rng.normal(0, 0.6, x.shape)


class Tank(ODEModel):
    name = "tank"
    size = 1
    dt = 0.5

    def tendency(self, x, inputs):
        return inputs["inflow"] + 0 * x


@pytest.fixture(autouse=True)
def models():
    for kind in Tide, ExactTide, Growth, Tank:
        register(kind)


TIMES = np.random.default_rng(0).exponential(0.15, 12).cumsum()
Y, X0, P0 = np.random.default_rng(1).standard_normal((12, 3)), np.array([1.0, -2.0, 0.5]), np.array([1.0, 4.0, 0.25])


def kalman(times, rate=0.0):
    """The filter's and the smoother's means, and the filter's variances, for R = 0.5 I."""
    x, P, rows = X0, P0, []
    for start, end, y in zip([0, *times], times, Y, strict=False):
        M = np.exp(-RATES * (end - start))
        xb, B = exactly(x, start, end), M**2 * P + rate * (end - start)
        x, P = xb + B / (B + 0.5) * (y - xb), 0.5 * B / (B + 0.5)
        rows.append((x, P, xb, B, M))
    xa, A, xb, B, M = map(np.array, zip(*rows, strict=True))
    smoothed = xa.copy()
    for k in reversed(range(len(times) - 1)):
        smoothed[k] += A[k] * M[k + 1] / B[k + 1] * (smoothed[k + 1] - xb[k + 1])
    return xa, smoothed, A


def members():
    """With exactly the mean X0 and the variances P0."""
    draws = np.random.default_rng(2).standard_normal((8, 3))
    return X0 + np.sqrt(7 * P0) * np.linalg.qr(draws - draws.mean(axis=0))[0]


def config(method, model="tide", is_even=False, **changes):
    times = 0.5 * np.arange(1, 13) if is_even else TIMES
    every = {"tide": 25, "exact_tide": 1}[model] if is_even else "any"
    has_members = "members" in method
    return times, {
        "model": {"name": model, **changes},
        "method": method,
        "inflation": None if method["name"] == "4dvar" else "none",
        "observations": {"every": every, "error_variance": 0.5, "file": np.column_stack([times, Y])},
        "initial": {"file": members()} if has_members else {"file": X0[None], "variance": P0.tolist()},
    }


@pytest.mark.parametrize("model", ["tide", "exact_tide"])
@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize("rate", [0, 0.3])
def test_the_kalman_filter_of_a_forced_model(run, model, is_even, rate):
    times, settings = config({"name": "ekf"}, model, is_even, noise_rate=rate)
    result, (xa, _, A) = run(**settings), kalman(times, rate)
    np.testing.assert_allclose(result.time, times, rtol=1e-15)
    np.testing.assert_allclose(result.analysis, xa, atol=1e-8)
    np.testing.assert_allclose(result.analysis_spread**2, A, atol=1e-8)


@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize(
    "method",
    [
        {"name": "letkf", "window": 3, "localization": "none"},
        {"name": "ensrf"},
        {"name": "enks", "lag": 12},
        {"name": "ienks", "window": 12, "shift": 2},
        {"name": "ienks", "window": 3, "shift": 1},
    ],
)
def test_windows_and_smoothers_keep_the_time(run, method, is_even):
    times, settings = config(method | {"members": 8}, "exact_tide", is_even)
    result, (xa, smoothed, _) = run(**settings), kalman(times)
    ends = slice(5, None, 6)
    np.testing.assert_allclose(result.analysis[ends], xa[ends], atol=1e-8)
    if 12 in method.values():
        np.testing.assert_allclose(result.smoothed, smoothed, atol=1e-8)


@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize(("shift", "rate"), [(12, 0), (12, 0.3), (4, 0.3)])
def test_4dvar_is_the_smoother(run, is_even, shift, rate):
    np.save("b.npy", np.diag(P0))
    method = {"name": "4dvar", "window": 12, "shift": shift, "background": {"name": "file", "file": "b.npy"}}
    times, settings = config(method | {"model_error_variance": "model" if rate else 0}, "exact_tide", is_even)
    settings["model"]["noise_rate"], settings["initial"] = rate, {"file": X0[None]}
    np.testing.assert_allclose(run(**settings).analysis[-shift:], kalman(times, rate)[1][-shift:], atol=1e-8)


@pytest.mark.parametrize("method", [{"name": "ekf"}, {"name": "etkf", "members": 8}])
def test_a_filter_forecasts_until_any_time(method):
    settings = config(method)[1]
    f = l96run.Filter(settings | {"observations": {"error_variance": 0.5}})
    for time, y in zip(TIMES, Y, strict=True):
        before = f.mean, f.time
        f.forecast(until=time)
        np.testing.assert_allclose(f.mean, exactly(*before, time), atol=1e-8)
        f.analyse(y)
    np.testing.assert_allclose(f.result().analysis, kalman(TIMES)[0], atol=1e-8)
    np.testing.assert_array_equal(f.result().time, TIMES)
    np.testing.assert_allclose(np.diag(f.K), kalman(TIMES)[2][-1] / 0.5, atol=1e-6)
    with pytest.raises(InputError, match="must lie ahead"):
        f.forecast(until=TIMES[-2])


def test_an_analysis_without_a_forecast_takes_no_time():
    f = l96run.Filter({"model": "tide", "method": "ekf", "inflation": "none"}, start=X0)
    mean = f.analyse(Y[0])["analysis"]
    f.forecast()
    np.testing.assert_allclose([f.time, *f.mean], [0.02, *exactly(mean, 0, 0.02)], atol=1e-10)


@pytest.mark.parametrize("name", ["lorenz96", "lorenz96_two_scale", "ks"])
def test_a_built_in_flow_steps_exactly_to_a_time(name):
    model = l96run.model(name)
    x = model.advance(model.initial_state(np.random.default_rng(0)), 20)
    f = l96run.Filter({"model": name, "method": "none"}, start=x)
    f.forecast(until=2.25 * model.dt)
    np.testing.assert_allclose(f.mean, l96run.model(name, dt=model.dt / 4).step(model.advance(x, 2)), atol=1e-12)


def test_the_spin_up_ends_at_time_0_and_forecasts_start_at_their_own_time(run):
    settings = {"model": "tide", "observations": {"every": 25}, "cycles": 30, "inflation": "none"}
    result = run(method="ekf", nature={"spinup": 4, "start": X0[None]}, initial={"variance": 0}, **settings)
    np.testing.assert_allclose(result.truth, [exactly(X0, -2, t) for t in result.time], atol=1e-8)
    assert max(l96run.forecast(result, lead=5, starts=4)["rmse"]) < 1e-12


def test_an_option_of_a_forced_model_is_estimated(run):
    times, settings = config({"name": "etkf", "members": 8}, force=0.5)
    truth = np.array([exactly(X0, 0, t) for t in times])
    settings["observations"] |= {"file": np.column_stack([times, truth]), "error_variance": 1e-8}
    result = run(**settings, estimate={"force": {"variance": 1}}, nature={"file": np.column_stack([times, truth])})
    assert result["estimated_force"][-1] == pytest.approx(1, abs=1e-3)
    assert result.summary["rmse_analysis"] < 1e-3


def test_lyapunov_exponents_follow_the_time():
    @register
    class Breathing(ODEModel):
        name = "breathing"
        size = 1

        def tendency(self, t, x):
            return -2 * np.sin(np.pi * t) ** 2 * x

    spectrum = l96run.lyapunov({"model": "breathing", "cycles": 100, "nature": {"spinup": 3}})
    assert spectrum["largest"] == pytest.approx(-1, abs=1e-4)


def test_a_caller_gives_the_time():
    model = l96run.model("tide")
    np.testing.assert_allclose(model.step([X0, X0], t=3)[1], exactly(X0, 3, 3.02), atol=1e-10)
    np.testing.assert_allclose(model.advance(X0, 50, t=3), exactly(X0, 3, 4), atol=1e-8)
    np.testing.assert_allclose(model.advance(X0, 50), exactly(X0, 0, 1), atol=1e-8)
    np.testing.assert_allclose(l96run.model("exact_tide").step(X0, 3.0), exactly(X0, 3, 3.5))
    np.testing.assert_allclose(l96run.model("tank").step([0], inputs={"inflow": 4}), 2)


def test_a_models_own_draws_repeat_and_differ_between_members_and_truth(run):
    settings = {"model": "growth", "method": {"name": "none", "members": 400}, "output": {"ensemble": True}}
    first, second = (run(cycles=cycles, nature={"spinup": 20}, **settings) for cycles in (40, 30))
    np.testing.assert_array_equal(first.analysis_ensemble[:30], second.analysis_ensemble)
    np.testing.assert_array_equal(first.truth[:30], second.truth)
    assert first.analysis_spread[20:].mean() == pytest.approx(1, abs=0.04)  # 0.6² / (1 - 0.8²)
    kicks = first.analysis_ensemble[1:] - 0.8 * first.analysis_ensemble[:-1]
    assert np.abs(kicks - (first.truth[1:] - 0.8 * first.truth[:-1])[:, None]).min() > 1e-9


def tank(run, inflow, **changes):
    settings = {"nature": {"start": np.zeros((1, 1))}, "method": "none"} | changes
    return run(model={"name": "tank", "inputs": {"inflow": inflow}}, **settings).truth[:, 0]


def test_without_times_row_k_drives_step_k_plus_1(run):
    inflow = np.array([1.0, 4, 2, 8, 5, 7])
    np.savetxt("q.txt", inflow)
    np.savez("q.npz", other=inflow[::-1], inflow=inflow)
    pandas.DataFrame({"inflow": inflow}).to_csv("q.csv")
    pandas.DataFrame({"step": range(1, 7), "flow": inflow}).to_csv("steps.csv", index=False)
    for given in inflow, inflow.tolist(), "q.txt", "q.npz", "q.csv", "steps.csv":
        np.testing.assert_allclose(tank(run, given), inflow.cumsum() / 2)
    finer = {"start": np.zeros((1, 1)), "model": {"dt": 0.25}}
    np.testing.assert_allclose(tank(run, "q.txt", observations={"every": 2}, nature=finer), inflow.cumsum()[1::2] / 2)
    with pytest.raises(InputError, match=r"6 rows drive the steps up to time 3, and the run at 3.5.*'cycles: 6'"):
        tank(run, "q.txt", cycles=7)


def test_with_times_a_series_is_interpolated_at_each_stage(run):
    pandas.DataFrame({"time": [2, 0, 0.7], "inflow": [4, 0, 1.4]}).to_csv("q.csv", index=False)
    np.testing.assert_allclose(tank(run, "q.csv", cycles=4), (0.5 * np.arange(1, 5)) ** 2)


def test_a_rising_first_column_is_taken_for_the_time_with_a_warning(run, caplog):
    np.save("q.npy", [[0, 0], [0.7, 1.4], [2, 4]])
    for given, is_guess in ({"path": "q.npy", "columns": {"time": 0}}, False), ("q.npy", True):
        np.testing.assert_allclose(tank(run, given, cycles=4), (0.5 * np.arange(1, 5)) ** 2)
        assert ("taken for the time" in caplog.text) == is_guess


def test_dated_inputs_share_the_observations_time_0(run):
    dates = pandas.date_range("2024-01-01", periods=8, freq="1h")
    pandas.DataFrame({"date": dates, "inflow": np.arange(8.0)}).to_csv("q.csv", index=False)
    pandas.DataFrame({"date": dates[3:6], "y": 0.0}).to_csv("y.csv", index=False)
    result = run(
        model={"name": "tank", "inputs": {"inflow": {"path": "q.csv", "time_step": 1}}},
        observations={"file": {"path": "y.csv", "time_step": 1}, "error_variance": 1},
        initial={"file": np.zeros((1, 1))},
        method="none",
    )
    np.testing.assert_allclose(result.analysis[:, 0], np.cumsum([2.5, 3.5, 4.5]) / 2)
    assert l96run.forecast(result, lead=1)["rms_omf"][1] == pytest.approx(np.sqrt(np.mean(result.analysis[1:] ** 2)))


def test_a_linear_system_from_one_file(run):
    rng = np.random.default_rng(0)
    A, b, C, root, y = (rng.standard_normal(shape) for shape in ((3, 3), (3, 12), (2, 3), (3, 3), (2, 12)))
    Q, P, x, means = root @ root.T, root.T @ root, X0, []
    np.savez("system.npz", A=A, b=b, C=C, Q=Q, P=P, x=x, y=y)
    for k in range(12):
        x, P = A @ x + b[:, k], A @ P @ A.T + Q
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(2))
        x, P = x + K @ (y[:, k] - C @ x), P - K @ C @ P
        means.append(x)
    A, b, C, Q, P, x, y = ({"path": "system.npz", "variable": name} for name in "AbCQPxy")
    for noise in "noise_covariance", "noise_rate":
        result = run(
            model={"name": "linear", "matrix": A, "inputs": {"offset": b}, noise: Q},
            observations={"file": y, "matrix": C, "error_variance": 1},
            initial={"file": x, "covariance": P},
            method="ekf",
        )
        np.testing.assert_allclose(result.analysis, means, atol=1e-10)


def test_members_are_drawn_from_the_initial_covariance():
    P = np.array([[1e8, 0.9], [0.9, 1e-8]])
    settings = {"model": {"name": "linear", "size": 2}, "method": {"name": "enkf", "members": 4000}}
    f = l96run.Filter(settings | {"initial": {"covariance": P}}, start=[0, 0])
    np.testing.assert_allclose(np.cov(f.members.T), P, rtol=0.08)


def test_a_stored_nature_run_gives_the_truth_at_uneven_times_and_a_run_resumes(cli):
    settings = {"model": {"name": "tide", "noise_rate": 0.1}, "nature": {"spinup": 5}, "cycles": 60}
    cli("nature", settings, "-o", "nature.h5")
    nature, rows = l96run.load("nature.h5"), [0, 3, 4, 17, 30, 31, 50]
    np.savetxt("y.txt", np.column_stack([nature.time, nature.observation])[rows])
    observations = {"every": "any", "file": "y.txt", "error_variance": 1}
    settings |= {"nature": {"file": "nature.h5"}, "observations": observations, "method": "enkf", "cycles": 7}
    cli("assimilate", settings, "-o", "whole.h5")
    cli("assimilate", settings | {"cycles": 3}, "-o", "parts.h5")
    cli("assimilate", settings, "-o", "parts.h5", "--resume")
    whole, parts = l96run.load("whole.h5"), l96run.load("parts.h5")
    np.testing.assert_array_equal(whole.truth, nature.truth[rows])
    for name in "time", "analysis":
        np.testing.assert_array_equal(parts[name], whole[name])
    cli("export", "whole.h5", "-o", "again.csv")
    cli("assimilate", settings | {"observations": observations | {"file": "again.csv"}}, "-o", "again.h5")
    np.testing.assert_array_equal(l96run.load("again.h5").analysis, whole.analysis)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"name": "linear", "size": 3}}, "is a map, which cannot take part of a step"),
        ({"observations": {"every": "any"}}, "takes the times from observations.file or nature.file"),
        ({"observations": {"every": "any", "file": Y, "error_variance": 1}}, "has no times"),
        ({"cycles": 13}, "gives only 12 times"),
        ({"model": {"name": "tide", "inputs": {"a": [1]}}}, "add the argument 'inputs' to its tendency"),
        ({"model": {"name": "tide", "noise_rate": 1, "noise_variance": 1}}, "remove one of them"),
        ({"model": "tank", "observations": {}, "initial": {}}, "asks for the input 'inflow'"),
        ({"model": "growth", "observations": {}, "initial": {}}, "'growth' draws from rng"),
        ({"initial": {"variance": [1, 2]}}, "one for each of the 3 variables"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(run, changes, message):
    with pytest.raises(InputError, match=message):
        run(**config({"name": "ekf"})[1] | changes)


@pytest.mark.parametrize("is_option", [True, False])
def test_a_plug_in_keeps_the_names_that_it_uses(run, is_option):
    own = {"t": 2.0, "rng": 3, "inputs": 4, "noise_rate": 0.5}
    annotations = {"matrix": str} | ({name: type(value) for name, value in own.items()} if is_option else {})

    def step(self, x):
        return 0 * x + self.t + self.rng + self.inputs + self.noise_rate + len(self.matrix)

    namespace = {"name": "old", "size": 1, "step": step, "matrix": "", "__module__": __name__}
    register(type("Old", (Model,), namespace | own | {"__annotations__": annotations}))
    result = run(model={"name": "old", "matrix": "band"}, method="none", cycles=3, nature={"spinup": 1})
    np.testing.assert_array_equal(result.truth, 13.5)
    assert ("inputs" in result.config["model"]) == is_option


def test_an_argument_that_nothing_supplies_is_named_unless_the_models_own_step_gives_it():
    class Clocked(ODEModel):
        name = "clocked"
        size = 1

        def tendency(self, x, time):
            return time + x

    class Stepped(Clocked):
        def step(self, x):
            return x + self.tendency(x, 2.0)

    with pytest.raises(InputError, match="has the argument 'time', which nothing supplies"):
        Clocked().step([1])
    np.testing.assert_array_equal(Stepped().advance([[1], [2]], 1), [[4], [6]])
