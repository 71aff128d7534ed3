"""Experiments with two types of observation on the plug-in harbour.py."""

import numpy as np
import pytest
from support import ROOT

import l96run
from l96run.extension import plugins, registry

PLUGINS = [str(ROOT / "tests" / "harbour.py")]
GAUGE = {"field": "level", "network": {"name": "regular", "count": 4}, "error_variance": 0.25}
PROBE = {"field": "salt", "network": {"name": "sites", "sites": [1.5, 4, 6]}, "error_variance": [0.01, 0.02, 0.04]}
H = np.eye(16)[[0, 2, 4, 6, 9, 12, 14]]
H[4, 9:11] = 0.5
START = np.random.default_rng(0).standard_normal((20, 16))


@pytest.fixture(autouse=True)
def without_the_plug_in_afterwards():
    before = registry.registered(registry.Origin.SESSION)
    yield
    registry.offer(registry.Origin.SESSION, before)
    plugins.install(plugins.Shipment())


def config(gauge=(), probe=(), **changes):
    types = {"gauge": GAUGE | dict(gauge), "probe": PROBE | dict(probe)}
    observations = {"types": types} | changes.pop("observations", {})
    model = {"name": "harbour", "noise_variance": 0.1}
    return {
        "model": model,
        "method": "ekf",
        "cycles": 8,
        "initial": {"file": START},
        "observations": observations,
    } | changes


def run(settings, **options):
    return l96run.assimilate(settings, **{"output": False, "plugins": PLUGINS} | options)


def one_analysis(name, localization, silent=np.s_[:0], **changes):
    y = np.random.default_rng(1).standard_normal((1, 7))
    y[:, silent] = np.nan
    method = {"name": name, "members": 20, "localization": localization}
    method |= {"window": 1} if name == "ienks" else {}
    file = {"file": {"path": y, "time_axis": 0}}
    return run(config(method=method, cycles=1, model="harbour", inflation="none", observations=file) | changes)
