"""Methods and options say what they are, and nothing is guessed from their names."""

from pathlib import Path

import h5py
import pytest

import l96run
from l96run.config.declarations import declared_by, declared_by_built_ins
from l96run.config.schema import validate
from l96run.extension.registry import choices
from l96run.methods.ensemble.etkf import ETKF

PLUG_IN = '''
from l96run import option, register
from l96run.methods.ensemble.etkf import ETKF

@register
class Mine(ETKF):
    """Its options have names that mean something else in other methods."""

    name = "mine"
    members: int = option(12, "another default")
    jitter: float = 1e-9
    localization: float = 4.0
    trust: float = option(2.0, "narrows the background", spread="less", gt=0, le=8)
'''


def test_a_plug_in_s_declarations_are_stored_and_its_names_mean_nothing(tmp_path):
    Path(plug_in := tmp_path / "mine.py").write_text(PLUG_IN)
    l96run.assimilate(
        {"method": "mine", "cycles": 3, "model": {"size": 6}}, output=tmp_path / "r.h5", plugins=[plug_in]
    )
    declared = l96run.load(tmp_path / "r.h5").declared
    assert (declared.traits.resamples_states, declared.traits.localization_length) == (False, None)
    assert [one.key for one in declared.of_spread] == ["inflation.factor", "method.trust"]
    assert [one.key for one in declared.with_role("members", "localization_length")] == ["method.members"]
    trust = declared.numbers["method.trust"]
    assert (trust.spread, trust.high, trust.moved(1), trust.moved(3)) == (-1, 8, 4, 5)
    assert 0 < trust.low < 1e-300


@pytest.mark.parametrize("method", [one.name for one in choices("method")])
def test_an_older_file_gets_what_a_new_one_holds(method):
    config = validate({"method": method})
    assert declared_by_built_ins(config.settings()) == declared_by(config)


def test_a_file_without_declarations_gets_them_from_its_config(tmp_path):
    config = {"method": {"name": "enkf", "localization": {"name": "boxcar", "length": 6}}, "cycles": 3}
    path = tmp_path / "r.h5"
    new = l96run.assimilate(config | {"inflation": [1.1, "adaptive"], "robust": "huber"}, output=path).declared
    with h5py.File(path, "r+") as file:
        del file.attrs["declared"]
    assert l96run.load(path).declared == new
    assert new.traits.localization_length == 3 and new.traits.screens_outliers and new.traits.perturbs_observations
    assert new.assignments("inflation.1.minimum", 1.3) == {"inflation.1.minimum": 1.3, "inflation.1.initial": 1.3}


def test_a_misspelt_declaration_names_the_choices():
    with pytest.raises(TypeError, match="'more', 'less'"):
        type("Wrong", (ETKF,), {"gain": l96run.option(1.0, "", spread="up")})
