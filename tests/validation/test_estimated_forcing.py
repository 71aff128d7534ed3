"""From a forcing of 7 under a truth of 8, over a year and several seeds."""

import pytest
from support import wrong_model


@pytest.mark.parametrize("seed", [11, 12, 13, 14, 15])
@pytest.mark.parametrize(
    ("method", "members", "inflation"), [("etkf", 24, 1.04), ("letkf", 10, 1.05), ("letkf", 20, 1.05)]
)
def test_it_does_nearly_as_well_as_the_perfect_model(run, method, members, inflation, seed):
    config = {"method": {"name": method, "members": members}, "inflation": inflation, "seed": seed}
    found = run(**config, **wrong_model(7), estimate={"forcing": {"variance": 1}}).summary
    assert found["estimated_forcing"] == pytest.approx(8, abs=0.1)
    assert found["rmse_analysis"] < 1.1 * run(**config).summary["rmse_analysis"]
