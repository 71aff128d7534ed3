"""What the commands print, and what they import."""

import csv
import os
import pty
import re
from pathlib import Path

import pytest
from support import BASE, finish, start, write

import l96run

SHORT = BASE | {"cycles": 20}
RELEASED_KEYS = [
    *("file", "status", "method", "cycles", "diverged", "rmse_background", "rmse_analysis", "spread_background"),
    *("spread_analysis", "consistency_ratio", "dfs", "inflation", "omb_mean"),
    *(f"{name}_{view}" for name in ("innovation", "r", "hbh", "hah") for view in ("estimated", "assumed", "actual")),
    *("burn_in", "diverged_from", "rmse_window_end", "iterations", "unconverged", "clipped", "rejected"),
]


def test_json_csv_and_python_give_the_same_summary(cli):
    (record,) = cli("assimilate", SHORT, "--json").records
    assert list(record)[: len(RELEASED_KEYS)] == RELEASED_KEYS
    assert record == l96run.assimilate("c.yaml").summary
    (row,) = csv.DictReader(cli("assimilate", SHORT, "--csv").out.splitlines())
    assert row == {key: "" if value is None else str(value).lower() for key, value in record.items() if key != "fields"}
    assert record.items() <= cli("diagnose", "--json").records[0].items()
    assert cli("assimilate", SHORT, "--quiet").out == ""
    assert "exclude each other" in cli("assimilate", SHORT, "--json", "--csv", expect=2).err
    assert cli("--version").out == f"l96run {l96run.__version__}\n"


def test_diagnose_takes_the_newest_result_or_several_side_by_side(cli):
    assert "there is no result" in cli("diagnose", expect=2).err
    cli("assimilate", SHORT, "-o", "results/new.h5")
    cli("assimilate", {"method": "oi", "cycles": 20}, "-o", "results/old.h5")
    os.utime("results/old.h5", (1, 1))
    cli("nature")
    assert cli("diagnose").out.startswith("results/new.h5: letkf")
    assert re.search(r"^method +letkf +oi$", cli("diagnose", "results/new.h5", "results/old.h5").out, re.MULTILINE)


def test_users_text_stays_text(cli):
    name = "=1+[bold]a[/b]\x1b[31m.h5".replace("/", "\\")
    shown = name.replace("\x1b", "\\x1b")
    assert shown in cli("assimilate", SHORT, "-o", name).out
    table = cli("diagnose", name, name).out
    assert table.count(shown) >= 2
    assert "\x1b" not in table
    assert cli("diagnose", name, "--csv").out.splitlines()[1].startswith(f"'{shown},")
    assert cli("diagnose", name, "--json").records[0]["file"] == name
    assert "'[/red]'" in cli("check", SHORT, "--set", "method='[/red]'", expect=2).err


@pytest.mark.long
def test_a_progress_bar_only_on_a_terminal():
    config = write("a.yaml", BASE | {"cycles": 3000})
    assert finish(start("assimilate", config))[1] == ""
    ours, theirs = pty.openpty()
    process = start("assimilate", config, stderr=theirs, env={"TERM": "xterm"})
    out, _ = finish(process)
    assert re.search(r"/3000.* cycles .*left", os.read(ours, 10**5).decode(errors="replace"))
    assert "\x1b" not in out
    os.close(ours), os.close(theirs)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numba", "matplotlib", "scipy", "numpy"}),
        (["check", "a.yaml"], {"numba", "matplotlib", "scipy"}),
        (["diagnose", "a.h5"], {"numba", "matplotlib", "scipy"}),
        (["assimilate", "a.yaml"], {"matplotlib", "scipy.linalg", "scipy.optimize", "l96run.inputs"}),
    ],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    l96run.assimilate(write("a.yaml", {"method": "4dvar", "cycles": 8}), output="a.h5")
    report = "import atexit, sys; atexit.register(lambda: open('modules', 'w').write(' '.join(sys.modules)))"
    finish(start(*arguments, before=report))
    imported = set(Path("modules").read_text().split())
    assert "typer" in imported
    assert not imported & unwanted


@pytest.mark.parametrize(
    ("words", "pointer"),
    [
        (["run", "a.yaml", "-o", "x.h5"], "l96run assimilate CONFIG"),
        (["check", {"method": "oi"}, "--set", "observations.network.count=20"], "to regular"),
        (
            ["check", {"method": "oi", "observations": {"network": "all"}}, "--set", "observations.network.count=20"],
            "to regular",
        ),
    ],
)
def test_a_wrong_turn_points_to_the_right_one(cli, words, pointer):
    assert pointer in cli(*words, expect=2).err


def test_a_run_imports_only_what_it_uses():
    config = write("a.yaml", {"method": "etkf", "cycles": 2})
    _, err = finish(start("assimilate", config, env={"PYTHONVERBOSE": "1"}))
    imported = re.findall(r"^import '(l96run\.[\w.]+)'", err, re.MULTILINE)
    unused = "variational|particle|letkf|kalman|lorenz05|qg|plots|pages|tuning|batch|review|netcdf|text_table|cli.sweep"
    assert "l96run.methods.ensemble.etkf" in imported
    assert [name for name in imported if re.search(unused, name)] == []
