"""`l96run assimilate a.yaml b.yaml ...`, and the labels on a line of --json."""

import csv
import os
from pathlib import Path

import pytest
from support import BASE, assert_same_arrays, write

import l96run

SHORT = BASE | {"cycles": 10}


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_gets_its_result_and_line_and_a_bad_one_stops_nothing(cli, run, jobs):
    names = [write(f"{seed}.yaml", SHORT | {"seed": seed}) for seed in (3, 1, 2)]
    write("typo.yaml", {"method": "letfk"})
    answer = cli("assimilate", names[0], "typo.yaml", "absent.yaml", *names[1:], "--json", "--jobs", jobs, expect=2)
    assert "absent.yaml: no such file" in answer.err
    assert jobs > 1 or "error: typo.yaml, line 1" in answer.err  # A worker writes to the real standard error.
    for seed, line in zip((3, 1, 2), answer.records, strict=True):
        alone = run(**SHORT, seed=seed)
        assert line == alone.summary | {"file": f"results/{seed}.h5", "seed": seed}
        assert_same_arrays(l96run.load(line["file"]), alone)


def test_configs_of_one_name_get_a_file_each(cli):
    names = ["a/x.yaml", "b/x.yaml", "c/d/x.yaml", "e/d/x.yaml", "y.yaml"]
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, SHORT | {"seed": seed})
    answer = cli("assimilate", *names, "./y.yaml", "--json")
    assert "./y.yaml is given more than once" in answer.err
    files = [line["file"] for line in answer.records]
    assert (files[0], files[1], files[4]) == ("results/a_x.h5", "results/b_x.h5", "results/y.h5")
    assert [l96run.load(file).config["seed"] for file in files] == [0, 1, 2, 3, 4]


def test_two_configs_never_share_an_output(cli):
    names = [write(f"{seed}.yaml", SHORT | {"seed": seed, "output": {"file": "x.h5"}}) for seed in (1, 2)]
    assert "2.yaml: would write to" in cli("assimilate", *names, "--force", expect=2).err
    assert l96run.load("x.h5").config["seed"] == 1
    assert "name a folder" in cli("assimilate", *names, "-o", "y.h5", expect=2).err
    table = cli("assimilate", *names, "-o", "out", "--set", "cycles=5").out
    assert sorted(os.listdir("out")) == ["1_cycles=5.h5", "2_cycles=5.h5"]
    assert len(table.splitlines()) == 3


def test_a_message_names_its_config(cli):
    names = write("lost.yaml", SHORT | {"model": {"dt": 1}}), write("good.yaml", SHORT)
    answer = cli("assimilate", *names, "--csv", expect=3)
    assert "error: lost.yaml: the truth stopped being finite" in answer.err
    assert [row["status"] for row in csv.DictReader(answer.out.splitlines())] == ["blew_up", "complete"]
    assert l96run.load("results/lost.h5").header.overflowed == "truth"


def test_a_line_carries_the_seed_and_what_was_set(cli):
    settings = ("--set", "method.members=12", "--set", "seed=7", "--set", "inflation={name: rtps}")
    expected = {"seed": 7, "method.members": 12, "set.inflation": "{name: rtps}", "method": "letkf"}
    for command in (["assimilate", SHORT, *settings], ["diagnose"]):
        assert cli(*command, "--json").records[0].items() >= expected.items()
    assert cli("nature", "--set", "cycles=3", "--json").records[0].items() >= {"seed": 1, "set.cycles": 3}.items()
    (row,) = csv.DictReader(cli("assimilate", SHORT, *settings, "--csv", "--resume").out.splitlines())
    assert (row["seed"], row["method.members"]) == ("7", "12")
