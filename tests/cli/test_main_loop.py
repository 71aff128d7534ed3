"""From a nature run to its assimilation and diagnosis, and the mistakes that newcomers make on the way."""

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import finish, start

import l96run
from l96run.config.schema import validate
from l96run.config.yaml_reader import parse_yaml

CONFIG = "method: oi\ncycles: 6\nmodel: {size: 4}\nnature: {spinup: 3, model: {forcing: 9}}\n"


def test_the_command_that_nature_prints_assimilates_its_file(cli):
    Path("a.yaml").write_text(CONFIG)
    assert "simulated here, with seed 1" in cli("assimilate", "a.yaml").out
    for seed in (2, 3):
        made = cli("nature", "a.yaml", "--set", f"seed={seed}", "-o", f"my {seed}.h5").out
        out = cli(*shlex.split(made.splitlines()[-1])[1:]).out
        assert f"The truth and the observations are from my {seed}.h5." in out
        result, nature = l96run.load(out.partition(": ")[0]), l96run.load(f"my {seed}.h5")
        np.testing.assert_array_equal(result.observation, nature.observation)
    answer = cli("assimilate", "a.yaml", "--nature", "my 2.h5", "--set", "observations.error_variance=4", "--json")
    assert "the observations were drawn from it" in answer.err
    assert answer.records[0]["nature.file"] == "my 2.h5"
    assert not cli("diagnose").err


@pytest.mark.parametrize("output", [False, "n.h5"])
def test_python_takes_a_result_for_the_nature(output):
    config = parse_yaml(CONFIG, "a")[0]
    nature = l96run.nature(config | {"seed": 5}, output=output)
    np.testing.assert_array_equal(l96run.assimilate(config, nature=nature, output=False).truth, nature.truth)


def test_a_bare_diagnose_says_what_has_changed_in_the_config(cli):
    Path("a.yaml").write_text(CONFIG)
    cli("assimilate", "a.yaml", "--set", "cycles=5")
    Path("a.yaml").write_text("# A comment, and a key that --set overrules.\n" + CONFIG.replace("6", "7"))
    assert "has changed" not in cli("diagnose").err
    Path("a.yaml").write_text(CONFIG + "seed: 2")
    assert "(seed is 1 in the result and 2 now)" in cli("diagnose").err
    assert "has changed" not in cli("diagnose", "results/a_cycles=5.h5").err
    Path("a.yaml").write_text(CONFIG + "sweep: {seed: [1]}")
    assert "can no longer be run" in cli("diagnose").err
    cli("sweep", "a.yaml", "--jobs", 1)
    assert "has changed" not in cli("diagnose").err
    os.utime("a.yaml", (2e9, 2e9))
    assert "a.yaml has changed since results/a.h5" in cli("diagnose").err


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("method: {name: letkf, inflation: 1.05}", "is a top-level key; move it out of 'method'"),
        ("method: {name: letkf, length: 4}", "method.localization.length"),
        ("nature: {forcing: 9}", "write nature.model.forcing"),
        ("model: {every: 2}", "write observations.every"),
        ("method.localization.length: 4", "write 'method: {localization: {length: 4}}'"),
        ("method: {name: letkf, localization: 4}", "write {name: gaspari_cohn, length: 4}"),
        ("observations: {network: 20}", "write {name: regular, count: 20}"),
        ("observations: {network: [0, 2, 4]}", "write {name: sites, sites: [0, 2, 4]}"),
        ("observations: {error_std: 0.5}", "'error_variance: 0.25'"),
        ("observations: {assumed: {sigma: [1, 3]}}", "'error_variance: [1.0, 9.0]'"),
        ("method: {name: etkf, localization: 4}", "name to letkf"),
        ("seed: 2,cycles=3", "give 'cycles=3' a --set of its own"),
    ],
)
def test_a_mistake_is_answered_with_its_cure(text, cure):
    with pytest.raises(l96run.InputError) as caught:
        validate(parse_yaml(text, "a")[0])
    assert cure in str(caught.value)


def test_an_inflation_that_was_meant_as_a_share_still_runs(cli):
    assert "for 5% more, write 1.05" in cli("check", {"method": "etkf", "inflation": 0.05}).err
    assert not cli("check", {"method": "etkf", "inflation": 0.98}).err


@pytest.mark.parametrize("command", ["assimilate", "nature", "check", "sweep"])
def test_a_setting_without_its_flag_stops_before_anything_runs(cli, command):
    assert "--set cycles=4" in cli(command, {"method": "oi"}, "--set", "seed=2", "cycles=4", expect=2).err
    assert not Path("results").exists()


def test_help_is_whole_and_the_list_fits_a_terminal(cli):
    assert "..." not in cli("--help").out.partition("Commands:")[2]
    assert max(map(len, cli("list").out.splitlines())) <= 80


@pytest.mark.parametrize(
    ("words", "offered"), [("init en", "enkf"), ("init --example l", "letkf"), ("plot --kind r", "rmse")]
)
def test_completion(words, offered):
    shell = {
        "_L96RUN_COMPLETE": "complete_bash",
        "COMP_WORDS": f"l96run {words}",
        "COMP_CWORD": str(len(words.split())),
    }
    found = finish(start(env=shell))[0].split()
    assert offered in found
    assert all(word.startswith(words.split()[-1]) for word in found)
