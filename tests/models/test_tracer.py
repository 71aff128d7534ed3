"""The tracer model against DART v11.21.1's values, and against its equations in plain NumPy."""

import numpy as np
import pytest

from l96run.models.lorenz96 import Lorenz96 as Wind
from l96run.models.tracer import Lorenz96Tracer as Tracer


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (1, [-0.852761814928, 0.488788900247, 0.982577800494, 1.723261150864, 51.724798506042, 59.311562479756]),
        (100, [2.253903832844, 1.789109801562, 0.860445129339, 0.847123937997, 99.151382971180, 17.692219378095]),
    ],
)
def test_it_gives_darts_values(steps, expected):
    model, sites = Tracer(), np.arange(40)
    start = model.join(wind=sites % 5 - 1, tracer=sites % 4, source=5.0 * (sites == 0))
    wind, tracer, source = model.split(model.advance(start, steps))
    np.testing.assert_allclose([wind[0], *tracer[:3], wind.sum(), tracer.sum()], expected, rtol=1e-9)
    np.testing.assert_array_equal(source, start[80:])


@pytest.mark.parametrize("mean_wind", [1.5, -300])
def test_a_step_follows_the_equations(mean_wind):
    model, rng = Tracer(size=9, mean_wind=mean_wind, diffusion=2, speed=7, decay=0.5, sink=6), np.random.default_rng(0)
    u, c, s = 5 * rng.standard_normal(9), rng.random(9), rng.random(9)
    a = np.interp(np.arange(9) - 7 * (mean_wind + u) * 0.05, np.arange(9), c, period=9)
    a += 2 * 0.05**2 * (np.roll(a, 1) - 2 * a + np.roll(a, -1))
    tracer = np.maximum(0, np.exp(-0.5 * 0.05) * (a + 0.05 * s) - 6 * 0.05)
    assert 0 < np.count_nonzero(tracer) < 9
    np.testing.assert_allclose(model.step(np.r_[u, c, s]), np.r_[Wind(size=9).step(u), tracer, s], atol=1e-13)


@pytest.mark.parametrize("wind", [np.nan, np.inf, -1e300])
def test_a_wind_that_overflowed_leaves_an_overflow(wind):
    model = Tracer(size=4)
    assert not np.isfinite(model.step(model.join(wind=[wind, 1, 2, wind], tracer=1, source=0))).all()
