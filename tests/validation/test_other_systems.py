"""How often the verdict on a single cycle is right, on networks that the study did not see."""

import numpy as np
import pytest
from systems.made_up import FAULTS, random_network, verdicts

PLANTED = ["R x 2", "R / 2", *["none"] * 6]


@pytest.mark.parametrize("has_places", [True, False])
def test_false_alarms_are_rare_and_a_wrong_r_is_named_where_the_docs_say(has_places):
    rng, alarms, named = np.random.default_rng(2024), [], []
    for _ in range(40):
        network = random_network(rng, counts=(100, 300, 500))
        cycles = [network.cycle(**FAULTS[fault]) for fault in PLANTED]
        for cycle in () if has_places else cycles:
            del cycle["longitude"], cycle["latitude"]
        small, large, *sound = verdicts(cycles)
        alarms += [one not in ("consistent", "inconclusive") for one in sound + verdicts(cycles[2:], False)]
        if has_places and network.longitude.size >= 300 and network.influence <= 0.25:
            named += ["r_too_small" in small, "r_too_large" in large]
    assert np.mean(alarms) < 0.03
    assert not has_places or np.mean(named) > 0.95
