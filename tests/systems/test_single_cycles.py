"""The verdict on one cycle, whose true errors are known."""

import numpy as np
import pytest
from made_up import Network, verdicts

from l96run.innovations.curve import along_curve

QUIET = {"consistent", "inconclusive"}


@pytest.fixture(scope="module", params=[0.1, 0.6], ids="length {}".format)
def network(request):
    return Network(np.random.default_rng(5), 400, request.param, hbh=0.7)


def test_a_wrong_r_is_named_and_a_right_one_is_not(network):
    found = verdicts([network.cycle(r_factor=factor) for factor in (2, 0.5, *[1] * 8)])
    assert found[:2] == ["r_too_small", "r_too_large"]
    assert set(found[2:]) <= QUIET
    assert "consistent" in found


def test_without_places_a_wide_background_error_is_no_bias(network):
    cycles = [{name: one[name] for name in ("omb", "oma", "r")} for one in [network.cycle() for _ in range(8)]]
    assert set(verdicts(cycles) + verdicts(cycles, has_analysis=False)) <= QUIET


def test_the_order_in_space_steps_from_neighbour_to_neighbour():
    x, y = np.indices((16, 16), float).reshape(2, -1)
    order = np.argsort(along_curve({"x": x, "y": y}))
    assert (np.hypot(np.diff(x[order]), np.diff(y[order])) == 1).all()


@pytest.mark.parametrize("r_factor", [0.5, 1, 2])
def test_an_analysis_that_follows_its_observations_does_not_clear_r(r_factor):
    network = Network(np.random.default_rng(6), 400, 0.02, hbh=6, correlation="exponential")
    assert "consistent" not in verdicts([network.cycle(r_factor=r_factor) for _ in range(10)])


def test_without_the_analysis_too_small_an_r_still_shows(network):
    assert set(verdicts([network.cycle(r_factor=3) for _ in range(3)], False)) <= {"overconfident", "r_too_small"}
