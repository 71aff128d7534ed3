"""Plug-in files from the command line, and which component a name leads to."""

import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import l96run
from l96run.extension import plugins, registry
from l96run.extension.registry import lookup, register
from l96run.models.lorenz96 import Lorenz96

RING = """\
import numpy as np
from l96run import ODEModel, option, register

@register
class Ring(ODEModel):
    name = "ring"
    forcing: float = option(8.0, "F")

    def tendency(self, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + self.forcing
"""
SHIFT = """\
import numpy as np
from l96run import Model, Operator, register

@register
class Shift(Model):
    name = "shift"

    def step(self, x):
        return np.sin(np.roll(x, 1, axis=-1))

    def tangent(self, x, dx):
        return np.roll(np.cos(x) * dx, 1, axis=-1)

    def adjoint(self, x, dy):
        return np.cos(x) * np.roll(dy, -1, axis=-1)

@register
class Bent(Operator):
    name = "bent"

    def value(self, x):
        return x + x**3

    def slope(self, x):
        return 1 + 3 * x**2
"""
SHORT = {"model": "ring", "method": "etkf", "inflation": 1.05, "cycles": 12, "nature": {"spinup": 20}}


def saved(text, name="own.py"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(("method", "inflation"), [("ekf", 1.1), ("4dvar", None), ("letkf", 1.05)])
def test_lorenz96_in_ten_lines_gives_the_built_in_analyses(run, method, inflation):
    assert len(RING.splitlines()) == 10
    config = {"method": method, "inflation": inflation, "cycles": 40, "nature": {"model": "lorenz96"}}
    own = l96run.assimilate(config | {"model": "ring"}, plugins=[saved(RING)])
    np.testing.assert_allclose(own.analysis, run(**config).analysis, rtol=0, atol=1e-9)


def test_lyapunov_works_from_the_tendency(cli):
    config = {"cycles": 400, "model": {"name": "ring", "size": 10}, "nature": {"spinup": 100}}
    (spectrum,) = cli("lyapunov", config, "--plugin", saved(RING), "--json").records
    assert spectrum["sum"] == pytest.approx(-10, abs=0.02)  # The divergence of the flow.
    assert spectrum["largest"] > 0.5


def test_the_workers_of_a_sweep_have_the_plug_in(cli):
    flags = "--plugin", saved(RING), "--json"
    (alone,) = cli("assimilate", SHORT | {"seed": 2}, *flags).records
    rows = cli("sweep", SHORT | {"sweep": {"seed": [1, 2]}}, *flags, "--jobs", 2, "-o", "sweep.h5").records
    assert rows[1]["rmse_analysis"] == alone["rmse_analysis"]


def test_a_result_needs_its_plug_in_only_to_run_the_model(cli, monkeypatch):
    cli("assimilate", SHORT, "--plugin", saved(RING), "-o", "a.h5")
    assert "--plugin" in cli("assimilate", SHORT, expect=2).err
    cli("diagnose", "a.h5")
    assert "came from a plug-in" in cli("forecast", "a.h5", expect=2).err
    changed = saved(RING.replace("- x +", "- 1.1 * x +"), "changed.py")
    assert "has changed" in cli("forecast", "a.h5", "--plugin", changed, expect=2).err
    assert "plug" in cli("assimilate", SHORT, "--plugin", changed, "-o", "a.h5", "--resume", expect=2).err
    monkeypatch.setenv("L96RUN_PLUGINS", f"{saved(SHIFT, 'unused.py')}:{saved(RING, 'elsewhere/moved.py')}")
    cli("forecast", "a.h5")
    cli("assimilate", SHORT | {"cycles": 14}, "-o", "a.h5", "--resume")


def test_a_plug_in_cannot_stand_in_for_the_model_of_a_result(cli):
    cli("assimilate", SHORT | {"model": "lorenz96"}, "-o", "a.h5")
    usurper = saved(RING.replace('"ring"', '"lorenz96"'))
    assert "did not come from own.py" in cli("forecast", "a.h5", "--plugin", usurper, expect=2).err


def test_a_config_runs_no_code(cli):
    saved("open('ran', 'w')", "ring.py")
    for config in ({"model": "ring.py"}, {"model": "ring"}, {"plugin": "ring.py"}, {"plugins": ["ring.py"]}):
        cli("check", config | {"method": "etkf"}, expect=2)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("self.forcing", "F", "own.py, line 10, in tendency: NameError: name 'F' is not defined; the line is: return"),
        ("np.roll(x, 2)", "np.roll(x)", "own.py, line 10, in tendency: TypeError"),
        ("self.forcing", "np.load('absent.npy')", "own.py, line 10, in tendency: FileNotFoundError"),
        ("x):", "x)", "own.py, line 9: SyntaxError"),
        ("numpy as", "absent as", "own.py, line 1: ModuleNotFoundError"),
        ("import numpy as np", "raise SystemExit(0)", "own.py, line 1: SystemExit"),
        ('name = "ring"', "", 'Ring needs a name; add the line: name = "ring"'),
        ("@register", "", "own.py registers nothing"),
        ("return (", "(", "returned nothing"),
        ("def tendency", "def dxdt", "give it a function tendency"),
    ],
)
def test_a_slip_is_shown_at_its_line(cli, old, new, message):
    assert message in cli("assimilate", SHORT, "--plugin", saved(RING.replace(old, new)), expect=2).err


MISTAKEN = """\
import numpy as np
from l96run import EnsembleFilter, Model, Operator, register

@register
class Late(Model):
    name = "late"

    def step(self, x):
        return x + 1 if x.max() < 10 else np.linalg.inv(np.ones((2, 3)))

@register
class Gauge(Operator):
    name = "gauge"

    def value(self, x):
        return x if x.max() < 40 else np.linalg.cholesky(-np.eye(2))

@register
class Filter(EnsembleFilter):
    name = "mistaken"
    members: int = 10
    overflows: bool = False

    def analyse(self, background, observed, observations, rng):
        return np.linalg.eigh(np.full((3, 3), np.nan) if self.overflows else observed.anomalies)
"""


@pytest.mark.parametrize(
    ("changes", "code", "message"),
    [
        ({"method": "mistaken"}, 2, "own.py, line 25, in analyse: LinAlgError"),
        ({"method": {"name": "mistaken", "overflows": True}}, 3, "stopped being finite"),
        (
            {
                "model": "late",
                "nature": {"model": {"name": "linear", "dt": 1}, "spinup": 0},
                "method": "none",
                "inflation": None,
            },
            2,
            "line 9, in step",
        ),
        ({"observations": {"assumed": {"operator": "gauge"}}, "initial": {"variance": 400}}, 2, "line 16, in value"),
    ],
)
def test_a_mistake_in_linear_algebra_is_no_overflow(cli, changes, code, message):
    config = SHORT | {"model": "lorenz96"} | changes
    assert message in cli("assimilate", config, "--plugin", saved(MISTAKEN), expect=code).err


def test_files_that_are_no_plug_ins(cli):
    Path("data.npy").write_bytes(b"\x93NUMPY\0")
    for path, message in ("absent.py", "no such file"), (".", "not a file"), ("data.npy", "not Python source"):
        assert message in cli("check", SHORT, "--plugin", path, expect=2).err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("np.cos(x) * dx", "1.001 * np.cos(x) * dx", "the tangent of 'shift' is wrong"),
        ("dy, -1,", "dy, 1,", "the adjoint of 'shift' is wrong"),
        ("3 * x**2", "2 * x**2", "the slope of 'bent' is wrong"),
        ("x + x**3", "x - x.mean()", "each element by itself"),
    ],
)
def test_check_finds_a_wrong_derivative(cli, old, new, message):
    config = SHORT | {"model": "shift", "observations": {"operator": "bent"}}
    assert cli("check", config, "--plugin", saved(SHIFT)).err.count("agrees with") == 3
    assert message in cli("check", config, "--plugin", saved(SHIFT.replace(old, new)), expect=2).err


def test_files_beside_a_plug_in_count_and_travel_with_it():
    main = saved("import physics\n" + RING.replace("self.forcing", "physics.F"), "code/main.py")
    digests = []
    for F in (7, 9):
        saved(f"print('loading'); F = {F}", "code/physics.py")
        plugins.load(main)
        digests.append(plugins.loaded().sources[0].digest)
    sent = pickle.dumps(plugins.loaded())
    plugins.load()
    for path in Path("code").iterdir():
        path.unlink()
    plugins.install(pickle.loads(sent))
    assert lookup("model", "ring")().tendency(np.zeros(40))[0] == 9
    assert digests[0] != digests[1]


def test_the_later_origin_wins_and_aliases_follow(monkeypatch):
    Path("own-1.dist-info").mkdir()
    saved("Name: own\nVersion: 1\n", "own-1.dist-info/METADATA")
    saved("[l96run.plugins]\nown = packaged\n", "own-1.dist-info/entry_points.txt")
    text = RING.replace('"ring"', '"lorenz96"')
    saved(text, "packaged.py")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr("l96run.extension.entry_points._were_read", False)
    assert lookup("model", "l96") is sys.modules.pop("packaged").Ring
    for _ in range(2):  # As a notebook cell that is run again.
        cell = {"__name__": "__main__"}
        exec(text, cell)
        assert lookup("model", "Lorenz-95") is cell["Ring"]
    plugins.load(saved(text))
    assert lookup("model", "l96").__module__.startswith("l96run_plugin")
    assert [one.name for one in registry.choices("model")].count("lorenz96") == 1
    plugins.load()
    assert lookup("model", "l96") is cell["Ring"]


def test_a_subclass_leaves_its_parent_the_aliases():
    @register
    class Child(Lorenz96):
        name = "child"

    assert (lookup("model", "l96"), lookup("model", "child")) == (Lorenz96, Child)


def test_the_example_method_is_the_etkf(run):
    config = {"inflation": 1.04, "cycles": 1, "burn_in": 0}
    own = l96run.assimilate(config | {"method": "reduced_gain"}, plugins=[ROOT / "docs/plugin/reduced_gain.py"])
    etkf = run(method={"name": "etkf", "members": 40}, **config)
    for name in ("analysis", "analysis_spread"):
        np.testing.assert_allclose(own[name], etkf[name], atol=1e-12)


@pytest.mark.parametrize("page", ["own-model.md", "plugins.md", "learnt-models.md"])
@pytest.mark.long
def test_the_files_and_commands_on_the_page_work(cli, page):
    text = (ROOT / "docs" / page).read_text()
    for name, content in re.findall(r"^```(?:py|yml|csv)\n# (\S+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        saved(content.replace("cycles: 1000", "cycles: 100"), name)
    Path("docs").symlink_to(ROOT / "docs")
    if "python train.py" in text:
        pytest.importorskip("torch")
        subprocess.run([sys.executable, "train.py"], check=True)
    commands = re.findall("^l96run (.*--plugin [^>\n]*)(?:> (.*))?$", text, re.MULTILINE)
    assert commands
    for words, target in commands:
        answer = cli(*shlex.split(words, comments=True))
        assert "warning" not in answer.err
        if target:
            saved(answer.out, target)
