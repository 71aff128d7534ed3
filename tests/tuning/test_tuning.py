import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
import xarray
from support import write

import l96run
from l96run.config.source import read_source
from l96run.config.yaml_reader import parse_yaml
from l96run.planning.plan import plan_assimilation
from l96run.tuning import run_tuning
from l96run.tuning.numbers import every_number, is_usual
from l96run.tuning.outputs import tuned_text

R, FACTOR, LENGTH = "observations.assumed.error_variance", "inflation.factor", "method.localization.length"
B = "method.background.variance"
SMALL = {"cycles": 60, "model": {"size": 10}}
QUICK = SMALL | {"method": "oi", "nature": {"spinup": 100}}


def tune(config, output="tuned.yaml", **options):
    return run_tuning(read_source(config), output, jobs=1, **options)


@pytest.mark.long
def test_the_b_and_r_of_a_random_walk_are_the_kalman_filters():
    """With Q = R = 1, the steady background variance solves B² = B + 1."""
    model = {"name": "linear", "size": 100, "a": 1}
    truth = {"model": {"noise_variance": 1}, "spinup": 0}
    config = {"cycles": 500, "model": model, "nature": truth, "method": "oi"}
    tuning = tune(config | {"observations": {"assumed": {"error_variance": 9}}})
    assert tuning.settings == pytest.approx({B: (1 + 5**0.5) / 2, R: 1}, rel=0.12)
    assert tuning.after["omb_square"] == pytest.approx((3 + 5**0.5) / 2, rel=0.03)


def test_a_filter_that_diverges_is_made_to_work(cli):
    config = {"cycles": 250, "model": {"size": 16}, "method": {"name": "letkf", "members": 6}}
    answer = cli("tune", config, "-o", "tuned.yaml", "--set", f"{R}=0.1", "--jobs", 1)
    assert ["diverged", "yes", "no"] in [line.split() for line in answer.out.splitlines()]
    assert "warning" not in answer.err
    assert Path("tuned_search.png").read_bytes().startswith(b"\x89PNG")
    (tuned,) = cli("assimilate", "tuned.yaml", "--json").records
    assert tuned["rmse_analysis"] < 0.3
    assert tuned["r_assumed"] == pytest.approx(1, abs=0.12)
    with xarray.open_dataset("tuned_search.h5") as trials:
        assert trials[R][trials["chosen"] == 1].item() == pytest.approx(tuned["r_assumed"])


@pytest.mark.parametrize("method", ["oi", {"name": "etkf", "members": 3}])
@pytest.mark.long
def test_a_poor_method_does_not_pass_its_errors_off_as_r(method):
    network = {"name": "regular", "count": 10}
    tuning = tune({"cycles": 600, "model": {"size": 20}, "method": method, "observations": {"network": network}})
    assert tuning.settings[R] == pytest.approx(1, abs=0.15)
    assert any("falls far short" in note for note in tuning.notes)


def test_changing_the_truth_alone_changes_nothing():
    l96run.nature(SMALL, output="a.h5")
    shutil.copy("a.h5", "b.h5")
    with h5py.File("b.h5", "r+") as file:
        file["truth"][...] = np.nan
    config = SMALL | {"method": {"name": "etkf", "members": 10}}
    first, *others = (
        tune(config | nature, f"{name}.yaml")
        for name, nature in {"a": {"nature": {"file": "a.h5"}}, "b": {"nature": {"file": "b.h5"}}, "c": {}}.items()
    )
    for other in others:
        assert other.settings == first.settings


def test_the_number_of_workers_changes_nothing():
    np.testing.assert_equal(run_tuning(read_source(QUICK), "a.yaml", jobs=3).trials, tune(QUICK).trials)


@pytest.mark.long
def test_over_finds_the_forcing_and_leaves_the_truth_alone():
    config = {"cycles": 200, "model": {"size": 10, "forcing": 6}, "method": "oi"}
    config |= {"observations": {"error_variance": 1e-4}}
    wrong = tune(config | {"nature": {"model": {"forcing": 8}}}, over=["model.forcing"], hold=[R])
    assert wrong.settings["model.forcing"] == pytest.approx(8, abs=0.1)
    assert R not in wrong.settings
    assert tune(config, "b.yaml", over=["model.forcing"], hold=[R, B]).config["nature"] == {"model": {"forcing": 6}}


def test_it_says_when_the_observations_cannot_decide():
    network = {"name": "block", "count": 10}
    config = {"cycles": 40, "method": "3dvar", "observations": {"network": network}}
    tuning = tune(config, over=["method.max_iterations"], hold=[R, B])
    assert tuning.undecided == ["method.max_iterations"]
    assert tuning.settings == tuning.given
    assert all(any(part in note for note in tuning.notes) for part in ("far from every station", "only 32 cycles"))


def test_the_tuned_config_runs_from_where_it_is_put(cli, monkeypatch):
    for folder in ("data", "configs", "deep/down"):
        Path(folder).mkdir(parents=True)
    os.symlink("deep/down", "link")
    np.save("data/y.npy", l96run.nature(SMALL, output="n.h5").observation)
    files = {"observations": {"file": "../data/y.npy"}, "output": {"file": "mine.h5"}}
    tuning = tune(write("configs/a.yaml", SMALL | {"method": "oi"} | files), "link/tuned.yaml")
    assert tuning.config["observations"]["file"] == "../../data/y.npy"
    monkeypatch.chdir("data")
    (result,) = cli("assimilate", "../link/tuned.yaml", "--json").records
    assert (result["file"], result["r_assumed"]) == ("results/tuned.h5", pytest.approx(tuning.settings[R]))


@pytest.mark.parametrize("form", ["array", "frame", "labelled"])
def test_arrays_are_saved_beside_it(form):
    y = l96run.nature(SMALL, output="n.h5").observation
    dates = pd.date_range("2020-05-01", periods=60, freq="6h")
    labelled = xarray.DataArray(y, {"time": dates}, ("time", "station"))
    given = {"array": y, "frame": pd.DataFrame(y, dates).add_prefix("y"), "labelled": labelled}[form]
    config = SMALL | {"method": "oi", "observations": {"file": given}}
    tuning = tune(config, "out/tuned.yaml", hold=[B])
    np.testing.assert_array_equal(l96run.assimilate(tuning).observation, l96run.assimilate(config).observation)


def test_a_file_on_another_drive_keeps_its_whole_path(monkeypatch):
    def across_drives(path, start):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    text = tuned_text(read_source({"observations": {"file": "y.npy"}}), {}, {}, Path("out/t.yaml"))
    assert parse_yaml(text, "t")[0]["observations"]["file"] == os.path.realpath("y.npy")


def test_it_takes_a_nature_run_in_memory_but_must_write_a_file():
    config = QUICK | {"nature": {"file": l96run.nature(SMALL, output=False)}}
    with pytest.raises(l96run.InputError, match="output: tune's result is a config file"):
        l96run.tune(config, output=False)
    assert not list(Path().iterdir())
    assert l96run.assimilate(tune(config, hold=[B])).summary["status"] == "complete"


def test_a_truth_that_overflows_is_named_as_the_cause():
    model = {"name": "linear", "size": 3, "a": 0.9}
    with pytest.raises(l96run.L96Error, match="the truth .* No setting of the method can help"):
        tune({"cycles": 400, "model": model, "nature": {"model": {"a": 50}, "spinup": 0}, "method": "oi"})


def test_nothing_else_is_overwritten():
    Path("tuned.yaml").write_text("mine")
    with pytest.raises(l96run.InputError, match="tuned.yaml: exists"):
        tune(QUICK)
    text = tune(QUICK, force=True).text
    assert tune(QUICK).text == text == Path("tuned.yaml").read_text()
    with pytest.raises(l96run.InputError, match="holds another experiment"):
        tune(QUICK | {"seed": 2})
    Path("tuned.yaml").write_text(f"{text}# mine\n")
    with pytest.raises(l96run.InputError, match="tuned.yaml: exists"):
        tune(QUICK)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"method": "none"}, (), "assimilates nothing"),
        ({"cycles": 5}, (), "needs 10 cycles"),
        ({}, ("--over", "model.forcin"), "did you mean 'model.forcing'"),
        ({}, ("--over", "observations.bias"), "describes the data"),
        ({}, ("--over", "method"), "is not a number"),
        ({}, ("--hold", "inflation"), "would not be tuned anyway"),
        ({}, ("--hold", B, "--hold", R), "nothing left to tune"),
        ({}, ("--hold", B, "--over", B), "both --over and --hold"),
        ({}, ("-o", "x.h5"), "ends in .yaml"),
        ({}, ("--score", "likelyhood"), "did you mean 'likelihood'"),
        ({"observations": {"missing_fraction": 1}}, (), "no station reports"),
    ],
)
def test_faults_leave_no_file(cli, changes, options, message):
    assert message in cli("tune", QUICK | changes, *options, expect=2).err
    assert [path.name for path in Path().rglob("*.*")] == ["c.yaml"]


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        ({"method": "ekf", "inflation": "none"}, [FACTOR]),
        ({"method": "ensrf", "inflation": 1}, [FACTOR, LENGTH]),
        ({"method": "letkf", "inflation": ["none", "rtps", 1.1]}, ["inflation.1.weight", "inflation.2.factor", LENGTH]),
        ({"method": "letkf", "inflation": "adaptive"}, ["inflation.minimum", LENGTH]),
        ({"method": {"name": "3dvar", "background": "climatology"}}, ["method.background.scale"]),
        ({"method": "enkf_n"}, ["method.certainty"]),
        ({"method": "particle"}, ["method.jitter"]),
        ({"method": "hybrid"}, [FACTOR, B, LENGTH]),
        ({"method": "letkf", "model": {"name": "lorenz63", "noise_variance": 1}}, [FACTOR, "model.noise_variance"]),
    ],
)
def test_the_numbers_are_found_from_the_declarations(config, keys):
    plan = plan_assimilation(read_source(config))
    assert {key for key, number in every_number(plan).items() if is_usual(plan, number)} == set(keys)


WALK = {"name": "linear", "size": 1, "a": 1}


def test_the_likelihood_has_the_maximum_and_the_curvature_of_the_closed_form():
    """The differences of a random walk with noise are Gaussian, with a tridiagonal covariance."""
    rng = np.random.default_rng(3)
    y = 900 + np.cumsum(40 * rng.standard_normal(80)) + 120 * rng.standard_normal(80)

    def minus_log_likelihood(logs):
        (q, r), beside = np.exp(logs), np.eye(79, k=1) + np.eye(79, k=-1)
        return -scipy.stats.multivariate_normal.logpdf(np.diff(y), cov=(q + 2 * r) * np.eye(79) - r * beside)

    best = scipy.optimize.minimize(minus_log_likelihood, [7, 9], method="Nelder-Mead", options={"xatol": 1e-5}).x
    steps = 0.01 * np.eye(2)
    corners = [
        [[minus_log_likelihood(best + s * a + t * b) * s * t for s in (1, -1) for t in (1, -1)] for a in steps]
        for b in steps
    ]
    errors = np.exp(best) * np.sqrt(np.diag(np.linalg.inv(np.sum(corners, axis=2) / 4e-4)))
    config = {"model": WALK | {"noise_variance": 1}, "method": "ekf", "initial": {"file": [[0.0]], "variance": 1e12}}
    tuning = tune(config | {"observations": {"file": y[:, None], "error_variance": 1}}, score="likelihood")
    keys = ["model.noise_variance", R]
    assert [tuning.settings[key] for key in keys] == pytest.approx(np.exp(best), rel=0.005)
    assert [tuning.standard_errors[key] for key in keys] == pytest.approx(errors, rel=0.03)


def test_outliers_are_not_taken_for_a_larger_r():
    config = {"cycles": 300, "model": {"size": 12}, "method": "ekf", "inflation": 1.1}
    tuning = tune(config | {"observations": {"outliers": {"fraction": 0.04, "variance": 64}}})
    assert "robust" in tuning.settings and tuning.settings[R] == pytest.approx(1, abs=0.2)
    assert tuning.verdict and tuning.advice
