"""l96run as a package outside the checkout, and plug-ins from other packages."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, finish, start, write

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
DRIFT = """
from l96run import Model, option, register

@register
class Drift(Model):
    name = "drift"
    speed: float = option(1.0, "added at each step")

    def step(self, x):
        return x + self.speed
"""


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_first_commands_work_from_an_install(origin):
    shutil.copytree(ROOT / "l96run", "source/l96run", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, "source")
    if origin == "wheel":
        call(*PIP, "wheel", *OFFLINE, "./source")
        package = next(Path().glob("*.whl"))
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test commit -m all"):
            call("git", *words.split(), cwd="source")
        package = f"git+{Path('source').absolute().as_uri()}"
    call(*PIP, "install", *OFFLINE, "--target", "site", package)
    shutil.rmtree("source")
    site = Path("site").absolute()
    env = os.environ | {"PYTHONPATH": str(site), "PATH": f"{site}/bin:{os.environ['PATH']}"}
    assert call(sys.executable, "-c", "import l96run; print(l96run.__file__)", env=env).startswith(str(site))
    out = call("sh", "-c", "l96run init letkf > a.yaml && l96run assimilate a.yaml && l96run diagnose", env=env)
    assert "Consistent" in out


def test_the_worked_example_of_a_plug_in():
    example = ROOT / "docs/plugin/reduced_gain.py"
    assert len(example.read_text().splitlines()) < 50
    call(*PIP, "install", *OFFLINE, "--target", "site", shutil.copytree(example.parent, "./plugin"))

    def l96run(*arguments):
        return finish(start(*arguments, env={"PYTHONPATH": os.path.abspath("site")}))[0]

    assert "Square-root filter for all observations at once" in l96run("list")
    Path("a.yaml").write_text(l96run("init", "reduced_gain"))
    checked = json.loads(l96run("check", "a.yaml", "--json"))
    assert (checked["method"]["members"], checked["inflation"]["factor"]) == (40, 1.03)
    rows = [
        json.loads(line) for line in l96run("sweep", "a.yaml", "--set", "sweep.seed=[1, 2, 3]", "--json").splitlines()
    ]
    assert sorted(row["rmse_analysis"] for row in rows)[1] == pytest.approx(0.18, rel=0.05)
    assert json.loads(l96run("assimilate", "a.yaml", "--json"))["rmse_analysis"] == rows[0]["rmse_analysis"]


def test_a_plug_in_model_beside_a_broken_plug_in():
    Path("extra-1.dist-info").mkdir()
    Path("extra-1.dist-info/METADATA").write_text("Name: extra\nVersion: 1\n")
    Path("extra-1.dist-info/entry_points.txt").write_text("[l96run.plugins]\nbroken = absent\ndrift = drift\n")
    Path("drift.py").write_text(DRIFT)
    config = write("a.yaml", {"model": {"name": "drift", "size": 3}, "method": "etkf", "cycles": 100})
    out, err = finish(start("assimilate", config, "--json"))
    assert json.loads(out)["rmse_analysis"] < 0.3
    assert "the plug-in 'absent' did not load" in err
