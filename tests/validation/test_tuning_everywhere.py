"""`tune` and `diagnose --verify`, on every kind of grid, network and method."""

import numpy as np
import pytest

import l96run
from l96run.extension import registry

RING = {"cycles": 120, "model": {"size": 12}}
LONGER = {"cycles": 300, "model": {"size": 24}}  # A particle filter's errors come in bursts, which hide a gain.
LOCAL = {"members": 8, "localization": {"length": 3}}
CHANNEL = {"cycles": 120, "model": {"name": "channel", "noise_variance": 0.1}}
MOVING = {"observations": {"network": {"name": "tracks", "count": 8}}}
POORLY_SET = {
    "a channel": CHANNEL | {"method": {"name": "letkf", **LOCAL}, "inflation": 3},
    "a channel with moving stations": CHANNEL | MOVING | {"method": {"name": "oi", "background": {"variance": 20.0}}},
    "moving stations": RING | MOVING | {"method": {"name": "ensrf", **LOCAL}, "inflation": 1.7},
    "lpf": LONGER | {"method": {"name": "lpf", "members": 24, "localization": {"length": 0.4}}},
    "ensf": RING | {"method": {"name": "ensf", "members": 10, "steps": 20, "eps_beta": 0.9}},
    "local ienks": RING | {"method": {"name": "ienks", "window": 2, "tolerance": 0.05, **LOCAL}, "inflation": 2.5},
}


@pytest.fixture(autouse=True)
def channel():
    before = registry.registered(registry.Origin.SESSION)

    @l96run.register
    class Channel(l96run.Model):
        name = "channel"
        grid = l96run.Grid((4, 6), (False, True))

        def step(self, x):
            return 0.9 * np.roll(x.reshape(*x.shape[:-1], 4, 6), 1, axis=-1).reshape(x.shape)

    yield
    registry.offer(registry.Origin.SESSION, before)


def rmse(config, overrides=None):
    return l96run.assimilate(config, overrides=overrides, output=False).summary["rmse_analysis"]


@pytest.mark.parametrize("config", POORLY_SET.values(), ids=POORLY_SET)
def test_both_improve_a_poor_setting(config):
    result = l96run.assimilate(config, output=False)
    before, found = result.summary["rmse_analysis"], l96run.diagnose(result, verify=True, jobs=1)
    tuning = l96run.tune(config, jobs=1)
    assert rmse(config, found["suggested"]) < 0.9 * before
    assert rmse(tuning) < 0.9 * before


def test_tune_does_not_ruin_a_filter_that_works():
    config = {"seed": 203, "cycles": 600, "model": {"size": 24}, "observations": {"every": 2}, "method": "rhf"}
    config |= {"inflation": 1.15}
    assert rmse(l96run.tune(config, jobs=1)) < 1.05 * rmse(config)
