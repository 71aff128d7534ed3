"""A taper for each type of observation, and tapers and inflations from plug-ins."""

import numpy as np
import pytest
from harbour_cases import config, one_analysis, run, without_the_plug_in_afterwards  # noqa: F401
from support import ROOT

from l96run import InputError, Localization, register


def test_a_type_reaches_as_far_as_its_own_length_and_spares_a_field():
    taper = {"name": "boxcar", "length": 3, "types": {"probe": {"length": 0.6, "keep_from": "level"}}}
    result = one_analysis("letkf", taper, silent=np.s_[:4])
    assert np.flatnonzero(np.abs(result.analysis - result.background) > 1e-10).tolist() == [9, 10, 12, 14]


@pytest.mark.parametrize(
    ("name", "types", "message"),
    [
        ("enkf", {"probe": {"length": 2}}, "tapers B itself"),
        ("hybrid", {"probe": {"length": 2}}, "tapers B itself"),
        ("letkf", {"prob": {"length": 2}}, "did you mean 'probe'"),
        ("letkf", {"probe": {"keep_from": "levl"}}, "did you mean 'level'"),
        ("letkf", {"probe": {"keep_from": "salt"}}, "the field that this type observes"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, types, message):
    with pytest.raises(InputError, match=message):
        one_analysis(name, {"types": types})


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (lambda r: 1 - r / 3 * (r < 9), "keep it between 0 and 1"),
        (lambda r: 0 * r + 0.5, "must be 1"),
        (lambda r: 1, "shape"),
    ],
)
def test_a_wrong_taper_is_refused(weight, message):
    @register
    class Wrong(Localization):
        name = "wrong"

        def weight(self, r):
            return weight(r)

    with pytest.raises(InputError, match=message):
        one_analysis("letkf", "wrong")


def test_the_manuals_taper_and_floor():
    settings = {"method": {"name": "letkf", "localization": "triangle"}, "inflation": "floor", "cycles": 200}
    result = run(settings, plugins=[str(ROOT / "docs/plugin/taper_and_floor.py")])
    assert result.background_spread.min() == pytest.approx(0.05**0.5) and result.summary["rmse_analysis"] < 0.3
