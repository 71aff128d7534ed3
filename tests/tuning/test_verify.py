import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from support import write

import l96run
from l96run.tuning.stretches import PROVEN, broken_values

WITHHOLD, BIAS = "observations.withhold", "observations.assumed.bias"
RING = {"cycles": 300, "model": {"size": 16}, "method": {"name": "letkf", "members": 10}, "inflation": 1.06}
KALMAN = {"cycles": 400, "model": {"name": "linear", "size": 8, "a": 0.9, "noise_variance": 0.3}, "method": "ekf"}
KALMAN |= {"inflation": "none"}


def run(config, overrides=None):
    return l96run.assimilate(config, overrides=overrides, output=False)


def verify(config, jobs=1):
    return l96run.diagnose(run(config), verify=True, jobs=jobs)


def with_a_stuck_station(config, station):
    nature = run(config)
    y = nature.observation
    y[len(y) // 3 :, station] = y[len(y) // 3, station]
    truth = np.vstack([nature.initial_truth, nature.truth])
    return config | {"nature": {"file": truth}, "observations": {"file": y}}


def test_the_kalman_filter_cannot_be_improved():
    found = verify(KALMAN)
    assert (found["verdict"], found["suggested"], found.command) == ("consistent", {}, None)
    given, *others = found["verification"]["tried"]
    assert (given["settings"], given["made_to"], given["gain"]) == ({}, None, None)
    assert others and all(one["gain"] < one["gain_margin"] for one in others)


def test_a_wrong_r_is_corrected_and_nothing_else():
    found = verify(KALMAN | {"observations": {"assumed": {"error_variance": 4}}})
    assert found["verdict"] == "r_too_large"
    assert found["suggested"] == {"observations.assumed.error_variance": pytest.approx(1, abs=0.2)}


def test_a_bias_that_the_filter_mostly_absorbs_is_found_in_full():
    found = verify(KALMAN | {"model": KALMAN["model"] | {"a": 0.8}, "observations": {"bias": 1.5}})
    assert found["suggested"] == {BIAS: pytest.approx(1.5, abs=0.2)}


def test_one_biased_station_of_independent_ones_gets_the_only_offset():
    y = run(KALMAN).observation
    y[:, 2] -= 3
    found = verify(KALMAN | {"observations": {"file": y}})
    assert found["suggested"] == {BIAS: [0, 0, pytest.approx(-3, abs=0.5), 0, 0, 0, 0, 0]}
    assert "station 2 is off by" in found["advice"]


def test_a_stuck_station_is_withheld_whatever_the_truth_and_the_workers():
    config = with_a_stuck_station(RING, 5)
    found = verify(config)
    assert found["suggested"][WITHHOLD] == found["verification"]["faulty_stations"] == [5]
    cured, best = (run(config, one).summary["rmse_analysis"] for one in (found["suggested"], {WITHHOLD: [5]}))
    assert cured < 1.1 * best
    config["nature"]["file"][1:] += 3
    other = verify(config, jobs=2)
    assert (other["suggested"], other["verification"]) == (found["suggested"], found["verification"])


def test_each_gain_is_that_of_a_row_over_the_row_that_it_changes():
    tried = verify(RING | {"inflation": 1.6})["verification"]["tried"]
    assert {one["made_to"] for one in tried} > {None, 0}
    for index, one in enumerate(tried[1:], 1):
        assert one["made_to"] < index
        assert one["gain"] == pytest.approx(1 - one["omf_square"] / tried[one["made_to"]]["omf_square"], abs=0.03)


def test_the_printed_command_cures_a_filter_that_diverged(cli):
    cli("assimilate", write("a.yaml", RING), "--set", "inflation=none", "--set", "method.members=6", "-o", "a.h5")
    out = cli("diagnose", "a.h5", "--verify", "--jobs", 1).out
    assert any(line.split()[:4] == ["0", "as", "given", "(diverged)"] for line in out.splitlines())
    assert max(map(len, out[out.index("Tried") : out.index("Verdict")].splitlines())) <= 80
    (cured,) = cli(*shlex.split(out.splitlines()[-1])[1:], "--json").records
    assert cured["rmse_analysis"] < 0.35


def test_the_json_adds_one_key_and_the_progress_ends_at_the_trials(cli):
    l96run.assimilate(KALMAN, output="a.h5")
    (plain,), (tested,) = (cli("diagnose", "a.h5", "--json", *flags).records for flags in ((), ("--verify",)))
    assert list(tested) == [*plain, "verification"]
    calls = []
    l96run.diagnose("a.h5", verify=True, progress=lambda done, total: calls.append((done, total)))
    assert calls[-1] == (tested["verification"]["trials"],) * 2
    assert all(done <= total for done, total in calls)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"cycles": 30}, "takes 40 cycles"), ({"nature": {"model": {"a": 50}, "spinup": 0}}, "the truth overflowed")],
)
def test_it_says_why_nothing_can_be_tried(changes, reason):
    found = verify(KALMAN | changes)
    assert reason in found["verification"]["skipped"]
    assert found["suggested"] == {}


def test_it_needs_the_inputs_as_they_were(cli):
    y = run(KALMAN).observation
    np.save("y.npy", y)
    cli("assimilate", KALMAN | {"observations": {"file": "y.npy"}}, "-o", "a.h5")
    np.save("y.npy", y + 1)
    assert "y.npy has changed" in cli("diagnose", "a.h5", "--verify", expect=2).err
    Path("y.npy").unlink()
    assert "--verify runs its experiment again, which fails" in cli("diagnose", "a.h5", "--verify", expect=2).err


def test_brief_faults_are_withheld_from_their_first_cycle_to_their_last():
    y = run(RING).observation
    y[99:140, 3] += 6
    y[199:230, 11] -= 7
    truth = run(RING)
    config = RING | {"nature": {"file": np.vstack([truth.initial_truth, truth.truth])}, "observations": {"file": y}}
    found = verify(config)
    stretches = found["verification"]["stretches"]
    assert stretches == found["suggested"][WITHHOLD] and [one["station"] for one in stretches] == [3, 11]
    np.testing.assert_allclose([one["cycles"] for one in stretches], [[100, 140], [200, 230]], atol=2)
    assert "station 3 in cycles" in found["advice"]
    assert len(l96run.plot(run(config, found["suggested"]), kind="withheld").axes[0].patches) == 2


@pytest.mark.parametrize("seed", range(4))
def test_sound_innovations_show_no_stretch_in_any_units_even_with_outliers_and_memory(seed):
    rng = np.random.default_rng(seed)
    u = scipy.signal.lfilter([1], [1, -0.2 * seed], rng.standard_normal((1000, 30)), axis=0)
    u += (rng.random(u.shape) < 0.02) * 10 * rng.standard_normal(u.shape)
    u[:, 20:] *= 1e6
    assert broken_values(u, [slice(0, 20), slice(20, 30)]).max() < PROVEN


def test_a_wrong_parameter_is_named_and_the_truth_keeps_its_own():
    found = verify(RING | {"model": {"size": 16, "forcing": 7}, "nature": {"model": {"forcing": 8}}})
    assert "model_error" in found["verdict"] and not found["verification"]["faulty_stations"]
    assert found["suggested"]["model.forcing"] == pytest.approx(8, abs=0.25)


def test_a_q_that_is_far_too_small_is_found():
    model = KALMAN["model"]
    found = verify(
        KALMAN | {"model": model | {"a": 0.95, "noise_variance": 0.01}, "nature": {"model": {"noise_variance": 0.3}}}
    )
    assert "model_error" in found["verdict"]
    assert 0.1 < found["suggested"]["model.noise_variance"] < 0.9


def test_a_bias_that_shows_at_one_station_only_is_found_for_all():
    # Only the first variable is pulled back, so the filter takes on the others' bias unseen.
    model = {"name": "linear", "size": 6, "matrix": np.diag([0.9] + [0.999] * 5).tolist(), "noise_variance": 0.3}
    found = verify(KALMAN | {"model": model, "observations": {"bias": 2}})
    assert found["suggested"] == {BIAS: pytest.approx(2, rel=0.3)}
