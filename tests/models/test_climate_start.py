"""`initial.climate`: a start that knows nothing of the truth."""

import numpy as np
import pytest
from support import assert_same_arrays

import l96run
from l96run import InputError, Model, register

STILL = {"observations": {"missing_fraction": 1}, "cycles": 1, "inflation": "none"}


@pytest.fixture
def counter():
    @register
    class Counter(Model):
        name = "counter"
        size = 2

        def initial_state(self, rng):
            return np.zeros(2)

        def step(self, x):
            return x + 1


@pytest.mark.parametrize(
    ("climate", "first", "stretch"),
    [(True, 30, 200), ({"spinup": 700, "cycles": 4000}, 700, 400), ({"cycles": 10}, 30, 1)],
)
def test_each_member_comes_from_its_own_stretch_of_the_free_run(run, counter, climate, first, stretch):
    config = {
        "model": "counter",
        "nature": {"spinup": 30},
        "initial": {"climate": climate},
        "output": {"ensemble": True},
    }
    result = run(**STILL, **config, method={"name": "etkf", "members": 10})
    cycles = result.background_ensemble[0, :, 0].round() - 1
    np.testing.assert_array_equal((cycles - first - 1) // stretch, range(10))
    assert result.config["initial"] == {"climate": climate}


def test_a_method_without_members_gets_the_climates_mean_and_variance(run, counter):
    result = run(**STILL, model="counter", method="ekf", initial={"climate": {"spinup": 0, "cycles": 99}})
    np.testing.assert_allclose(result.background[0], 51)
    np.testing.assert_allclose(result.background_spread[0] ** 2, np.var(np.arange(99)))


def test_a_filter_finds_the_truth_from_the_climate_and_resumes(run):
    config = {"method": "letkf", "inflation": 1.1, "initial": {"climate": True}, "burn_in": 50}
    whole = run(**config, cycles=100)
    assert np.std(whole.background[0] - whole.truth[0]) > 2.5
    assert whole.summary["rmse_analysis"] < 0.35
    l96run.assimilate(config | {"cycles": 60}, output="part.h5")
    assert_same_arrays(whole, l96run.assimilate(config | {"cycles": 100}, output="part.h5", resume=True))


def test_false_is_the_same_experiment_as_unset(run):
    assert run(**STILL, method="etkf", initial={"climate": False}).config == run(**STILL, method="etkf").config


def test_a_climate_of_one_state_is_named(run, caplog):
    run(**STILL, method="etkf", model={"forcing": 0.5}, initial={"climate": True})
    assert "the members have no spread" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"climate": True, "variance": 1}}, "initial.variance: would be ignored"),
        ({"initial": {"climate": True, "file": "x.csv"}}, "initial.file: would be ignored"),
        ({"initial": {"climate": {"cycles": 5}}}, "initial.climate.cycles: is too few"),
        ({"initial": {"climate": {"cycle": 5}}}, "did you mean 'cycles'"),
        ({"model": {"forcing": 1000}, "nature": {"model": {"forcing": 8}}}, "the free run of 'lorenz96' overflowed"),
    ],
)
def test_what_does_not_fit(run, changes, message):
    with pytest.raises(InputError, match=message):
        run(**STILL | {"method": "etkf", "initial": {"climate": True}} | changes)
