"""Warnings and errors that lead to what was meant."""

import pytest

import l96run


@pytest.mark.parametrize("method", ["letkf", "ekf", "enkf", "ensrf", "etkf"])
def test_a_filter_without_inflation_is_told_a_value(cli, method):
    factor = cli("check", "-", "--json", stdin=cli("init", method).out).records[0]["inflation"]["factor"]
    assert f"add 'inflation: {factor}'" in cli("check", {"method": method}).err
    assert f"add 'inflation: {factor}'" in cli("assimilate", {"method": method, "cycles": 2}).err
    for settled in ({"inflation": "none"}, {"inflation": 1}, {"model": "linear"}, {"model": {"noise_variance": 0.1}}):
        assert cli("check", {"method": method} | settled).err == ""


def test_a_list_of_factors_points_to_a_sweep(cli):
    said = cli("check", {"method": "etkf", "inflation": [1.02, 1.05, 1.1]}).err
    assert "multiply, to 1.178" in said
    assert "sweep: {inflation: [1.02, 1.05, 1.1]}" in said
    assert cli("check", {"method": "etkf", "inflation": [1.02, "rtps"]}).err == ""


@pytest.mark.parametrize(
    "key", ["method.members", "model.forcing", "observations.every", "method.localization.length", "inflation.factor"]
)
def test_a_key_without_its_block_is_shown_its_place(cli, key):
    said = cli("check", {"method": "letkf"}, "--set", f"{key.split('.')[-1]}=20", expect=2).err
    assert key in said.partition("write ")[2].split()


def test_a_result_given_as_a_config_points_to_diagnose(cli):
    l96run.assimilate({"method": "oi", "cycles": 2}, output="a.h5")
    for command in ("assimilate", "check", "sweep"):
        assert "`l96run diagnose a.h5`" in cli(command, "a.h5", expect=2).err
