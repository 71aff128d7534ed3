"""Faults are named and cured type by type, every field is judged, and no field's units matter."""

import h5py
import numpy as np
import pytest
from advice import followed
from harbour import Harbour

import l96run
from l96run.extension import registry

QUIET = ("consistent", "inconclusive")
PROBE = "observations.types.probe"


@pytest.fixture(scope="module", autouse=True)
def registered():
    before = registry.registered(registry.Origin.SESSION)
    l96run.register(Harbour)
    yield
    registry.offer(registry.Origin.SESSION, before)


def harbour(unit=1.0, **probe):
    types = {
        "gauge": {"field": "level", "error_variance": 0.5},
        "probe": {"field": "salt", "error_variance": 0.2 * unit**2} | probe,
    }
    model = {"name": "harbour", "unit": unit, "noise_variance": 0.01}
    return {"model": model, "method": "ekf", "inflation": "none", "cycles": 400, "observations": {"types": types}}


def diagnosis(config):
    return l96run.diagnose(l96run.assimilate(config, output=False))


def by_type(found):
    return {name: entry["verdict"] for name, entry in found["types"].items()}


def test_one_types_wrong_r_is_corrected_alone():
    before, after = followed(harbour(assumed={"factor": 9}))
    assert by_type(before)["probe"] == "r_too_large"
    assert before["suggested"] == {f"{PROBE}.assumed.error_variance": pytest.approx(0.2 / 9, rel=0.15)}
    assert "probe: R is assumed too large" in before["advice"]
    assert after["verdict"] in QUIET


def test_a_faulty_station_goes_by_its_number_among_all():
    found = diagnosis(harbour(bias=[0, 0, 2, 0, 0, 0, 0, 0]))
    assert found["suggested"] == {"observations.withhold": [10]}
    assert found.odd_stations[0] == 10


@pytest.mark.parametrize("fault", [{}, {"bias": 0.5}, {"assumed": {"factor": 0.2}}], ids=str)
def test_a_fields_units_change_no_verdict(fault):
    def in_units(unit):
        found = diagnosis(harbour(unit, **{key: unit * one if key == "bias" else one for key, one in fault.items()}))
        scales = {key: unit**2 if key.startswith(PROBE) else 1 for key in found["suggested"]}
        suggested = {key: value / scales[key] for key, value in found["suggested"].items()}
        return found["verdict"], by_type(found), found["diverged"], found["chi_square"], suggested

    *words, chi_square, suggested = in_units(1.0)
    assert ("biased" in words[1]["probe"]) == ("bias" in fault)
    assert in_units(1e-7 if "bias" in fault else 1e6) == (*words, pytest.approx(chi_square), pytest.approx(suggested))


def test_the_truth_judges_a_field_that_no_station_sees():
    config = harbour(1e-6)
    del config["observations"]["types"]["probe"]
    result = l96run.assimilate(config, output="a.h5")
    assert l96run.diagnose(result)["verdict"] in QUIET
    with h5py.File(result.path, "r+") as file:
        file["truth"][:, 8:] += 3 * result.analysis_spread[:, 8:]
    found = l96run.diagnose("a.h5")
    assert found["verdict"] == "error_beyond_spread"
    assert "in salt" in found["advice"]


def test_a_type_is_not_consistent_if_the_truth_shows_its_field_to_be_wrong():
    result = l96run.assimilate(harbour(), output="a.h5")
    before = by_type(l96run.diagnose(result))
    with h5py.File(result.path, "r+") as file:
        file["truth"][:, 8:] += 2.2 * result.analysis_spread[:, 8:]
    found = l96run.diagnose("a.h5")
    assert before["probe"] in QUIET
    assert by_type(found) == before | {"probe": found["verdict"]}
    assert found["verdict"] not in QUIET and found["suggested"] == {}


def test_a_type_that_is_switched_off_stays_off():
    found = diagnosis(harbour(assumed={"factor": 1e10}))
    assert (by_type(found)["probe"], found["suggested"]) == ("unused", {})


def test_a_new_r_keeps_stations_switched_off():
    nature = l96run.nature({"model": {"size": 12}, "cycles": 200}, output=False)
    rows = [(k + 1, j, y, 1e10 if j == 3 else 3) for (k, j), y in np.ndenumerate(nature.observation)]
    np.savetxt("y.csv", rows, delimiter=",", header="cycle,site,value,variance", comments="")
    config = {"model": {"size": 12}, "method": "etkf", "inflation": 1.06, "observations": {"file": "y.csv"}}
    assert diagnosis(config)["suggested"] == {"observations.assumed.factor": pytest.approx(1 / 3, rel=0.15)}


def test_stations_whose_r_is_wrong_leave_the_others_alone():
    assumed = {"error_variance": [1] * 8 + [9] * 4}
    config = {"model": {"size": 12}, "method": "etkf", "inflation": 1.06, "cycles": 400}
    (variances,) = diagnosis(config | {"observations": {"assumed": assumed}})["suggested"].values()
    assert variances == pytest.approx([1] * 12, rel=0.3)
