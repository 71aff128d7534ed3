import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from support import write

import l96run
from l96run.config.source import read_source
from l96run.config.yaml_reader import parse_yaml
from l96run.planning.plan import plan_assimilation
from l96run.tuning import run_tuning
from l96run.tuning.outputs import tuned_text
from l96run.tuning.parameters import AssumedR, Parameter, find_parameters
from l96run.tuning.scores import Fit
from l96run.tuning.search import Failures, Search

R, FACTOR, LENGTH = "observations.assumed.error_variance", "inflation.factor", "method.localization.length"
B = "method.background.variance"
SMALL = {"cycles": 60, "model": {"size": 10}}
QUICK = SMALL | {"method": "oi", "nature": {"spinup": 100}}


def tune(config, output="tuned.yaml", **options):
    return run_tuning(read_source(config), output, jobs=1, **options)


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
def test_a_poor_method_does_not_pass_its_errors_off_as_r(method):
    network = {"name": "regular", "count": 10}
    tuning = tune({"cycles": 600, "model": {"size": 20}, "method": method, "observations": {"network": network}})
    assert tuning.settings[R] == pytest.approx(1, abs=0.15)
    assert any("falls far short" in note for note in tuning.notes)


def test_changing_the_truth_alone_changes_nothing():
    l96run.nature(SMALL, output="a.h5")
    shutil.copy("a.h5", "b.h5")
    with h5py.File("b.h5", "r+") as file:
        file["truth"][...], file["initial_truth"][...] = np.nan, 1e6
    config = SMALL | {"method": {"name": "etkf", "members": 10}}
    first, *others = (
        tune(config | nature, f"{name}.yaml")
        for name, nature in {"a": {"nature": {"file": "a.h5"}}, "b": {"nature": {"file": "b.h5"}}, "c": {}}.items()
    )
    for other in others:
        assert other.settings == first.settings
    assert any("first state does not fit" in note for note in others[0].notes)


def test_the_number_of_workers_changes_nothing():
    np.testing.assert_equal(run_tuning(read_source(QUICK), "a.yaml", jobs=3).trials, tune(QUICK).trials)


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
        ({"observations": {"missing_fraction": 1}}, (), "no station reports"),
    ],
)
def test_faults_leave_no_file(cli, changes, options, message):
    assert message in cli("tune", QUICK | changes, *options, expect=2).err
    assert [path.name for path in Path().rglob("*.*")] == ["c.yaml"]


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        ({"method": "ekf", "inflation": "none"}, [FACTOR, R]),
        ({"method": "ensrf", "inflation": 1}, [FACTOR, LENGTH, R]),
        (
            {"method": "letkf", "inflation": ["none", "rtps", 1.1]},
            ["inflation.1.weight", "inflation.2.factor", LENGTH, R],
        ),
        ({"method": "letkf", "inflation": "adaptive", "observations": {"assumed": {"adaptive": True}}}, [LENGTH]),
        ({"method": {"name": "4dvar", "background": "climatology"}}, ["method.background.scale", R]),
        ({"method": "enkf_n"}, ["method.certainty", R]),
        ({"method": "particle"}, ["method.jitter", R]),
        ({"method": "hybrid"}, [FACTOR, LENGTH, B, R]),
        ({"method": "letkf", "model": "lorenz63", "observations": {"error_variance": [1, 2, 3]}}, [FACTOR, R]),
        (
            {"method": "oi", "model": "henon", "observations": {"error_covariance": [[2, 1], [1, 2]]}},
            [B, "observations.assumed.factor"],
        ),
    ],
)
def test_the_settings_are_found_from_the_config(config, keys):
    source = read_source(config)
    parameters, assumed = find_parameters(plan_assimilation(source), (), ())
    assert [one.key for one in (*parameters, assumed) if one] == keys
    changed = {parameter.key: parameter.rungs[1] for parameter in parameters} | (
        {assumed.key: assumed.times(2)} if assumed else {}
    )
    text = tuned_text(source, dict.fromkeys(changed), changed, Path("t.yaml"))
    parameters, assumed = find_parameters(plan_assimilation(read_source(parse_yaml(text, "t")[0])), (), ())
    assert {one.key: one.given for one in (*parameters, assumed) if one} == changed


def made_up_fit(factor, r_factor, is_diverged):
    """The error falls with the inflation, all the way to the edge."""
    score = 17 if is_diverged else 1.1 + 0.01 * np.log(max(factor - 1, 1e-3))
    sums = {"count": 1, "weight": 1, "counted": 1, "oma_omb": 1, "omf_square": score, "r_factor": r_factor}
    by_batch = {name: np.full((5, 1), float(value)) for name, value in (sums | {"steps": 0, "step_square": 0}).items()}
    return Fit(by_batch, {name: one.sum(axis=0) for name, one in by_batch.items()}, np.ones(1, bool), is_diverged)


def searched(fit, given=None, assumed=None, divergences=lambda factor: 0):
    parameter = Parameter(FACTOR, given, (1.04, 1.16, 1.45), origin=1.0, limits=(1.002, 30), safer=1)
    search = Search([parameter], assumed, lambda candidates, is_long: [fit(one, is_long) for one in candidates])
    search.survey()
    search.descend()
    search.choose(lambda settings: Failures(divergences(settings[FACTOR])))
    return search.settings(search.best), search


@pytest.mark.parametrize("edge", [1.005, 1.03, 1.05, 1.09, 1.2, 1.7])
def test_the_search_stays_clear_of_a_cliff(edge):
    def fit(settings, is_long):
        return made_up_fit(settings[FACTOR], 3 / settings[R], settings[FACTOR] < edge)

    found, search = searched(fit, assumed=AssumedR(R, 1.0))
    assert 1.15 < (found[FACTOR] - 1) / (edge - 1) < 2.1
    assert (found[R], search.left_the_edge) == (3, True)


@pytest.mark.parametrize("lucky", [1.028, 1.04])
def test_a_trial_that_survives_among_diverged_ones_is_not_chosen(lucky):
    def fit(settings, is_long):
        factor = settings[FACTOR]
        return made_up_fit(factor, 1, is_long and factor < 1.1 and factor not in (lucky, 1.04, 1.08))

    assert 1.08 < searched(fit, 1.04)[0][FACTOR] < 1.24


def test_a_choice_that_fails_from_another_start_gives_way_to_the_next_safer():
    def fit(settings, is_long):
        return made_up_fit(settings[FACTOR], 1, settings[FACTOR] < 1.02)

    assert searched(fit)[0][FACTOR] < 1.05
    assert 1.07 < searched(fit, divergences=lambda factor: factor < 1.07)[0][FACTOR] < 1.1
    found, search = searched(fit, divergences=lambda factor: 1 + (factor < 1.07))
    assert 1.07 < found[FACTOR] < 1.1
    assert not search.is_steady
