"""Models with several fields: their layout, and what `scale` sizes."""

import warnings

import numpy as np
import pytest

import l96run
from l96run import Field, Grid, InputError, Model, option, register
from l96run.extension import registry
from l96run.models import layout_of


@pytest.fixture(autouse=True)
def only_here():
    before = registry.registered(registry.Origin.SESSION)
    yield
    registry.offer(registry.Origin.SESSION, before)


class Bay(Model):
    name = "bay"
    grid = Grid(shape=(2, 3), periodic=False)
    fields = {"level": Field(units="m"), "salt": Field(units="g/kg", scale=0.01, upper=40)}

    def step(self, x):
        level, salt = self.split(x)
        return self.join(level, salt=salt)


def test_split_and_join_undo_each_other():
    model, x = Bay(), np.arange(48.0).reshape(4, 12)
    assert (model.size, model.state_size, len(model.positions())) == (6, 12, 12)
    assert model.split(x).salt.shape == (4, 2, 3) and model.split(x[0])[1][1, 0] == 9
    np.testing.assert_array_equal(model.step(x), x)
    np.testing.assert_array_equal(model.join(model.split(x)), x)
    np.testing.assert_array_equal(model.join(salt=35, level=np.zeros(6)), [0] * 6 + [35] * 6)
    for call in (lambda: model.join(x), lambda: model.join(level=0, sand=1), lambda: model.split(x[:, :6])):
        with pytest.raises(InputError):
            call()


@pytest.mark.parametrize("given", [{"scale": -1}, {"lower": 1, "upper": 1}, {"units": 3}, {"lower": float("nan")}])
def test_a_field_that_makes_no_sense_is_refused(given):
    with pytest.raises(InputError, match="a field's"):
        Field(**given)


@pytest.mark.parametrize("declared", [{"a": Field}, {"a": {"units": "m"}}, [Field()], {"a.b": Field()}])
def test_a_wrong_declaration_is_refused(declared):
    with pytest.raises(InputError, match="field"):

        class Wrong(Model):
            fields = declared


def test_a_plug_in_keeps_these_names_for_its_options():
    with warnings.catch_warnings():
        warnings.simplefilter("error")

        @register
        class Older(Model):
            name = "older"
            fields: int = option(3, "a count")
            split: float = option(0.5, "a share")

            def join(self):
                return self.split * self.fields / 2

            def step(self, x):
                return self.join() * x

    result = l96run.assimilate({"model": {"name": "older", "fields": 2}, "method": "ekf", "cycles": 3}, output=False)
    assert result.config["model"]["fields"] == 2 and layout_of(Older()).names == ("state",)


@pytest.mark.parametrize(
    ("settings", "variance"),
    [
        ({"method": "ekf", "initial": {"variance": 4}, "inflation": {"name": "additive", "variance": 5}}, 9),
        ({"method": "ekf", "initial": {"variance": 4}, "model": {"name": "bay", "noise_variance": 12}}, 16),
        ({"method": {"name": "oi", "background": {"variance": 4}}}, 4),
        ({"method": {"name": "3dvar", "background": {"name": "gaussian", "variance": 4}}}, 4),
    ],
)
def test_scale_sizes_each_variance(run, settings, variance):
    register(Bay)
    result = run(**{"model": "bay", "cycles": 1, "nature": {"spinup": 0}} | settings)
    np.testing.assert_allclose(result["background_spread"][0], variance**0.5 * np.repeat([1, 0.01], 6))
    assert result.layout == layout_of(Bay()) and result.header.format_version == 4


def test_alike_sites_do_not_make_alike_fields(run):
    @register
    class Ring(Bay):
        name, is_homogeneous, grid = "ring", True, Grid(6, True)

    method = {"name": "oi", "background": {"name": "climatology", "cycles": 50}}
    B = run(model={"name": "ring", "noise_variance": 1}, method=method, cycles=1).background_covariance
    assert B.diagonal()[6:].max() < 0.01 * B.diagonal()[:6].min()


def test_the_two_scale_model_has_two_fields_in_the_first_format(run):
    result = run(model={"name": "lorenz96_two_scale", "size": 4}, method="oi", cycles=1, nature={"spinup": 0})
    assert [(one.name, one.size) for one in result.layout] == [("slow", 4), ("fast", 40)]
    assert result.layout == layout_of(l96run.model("lorenz96_two_scale", size=4))
    assert result.header.format_version == 1
