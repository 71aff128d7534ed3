"""The peers, each in an environment of its own."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def _succeeds(python, program):
    return shutil.which(python) and subprocess.run([python, "-c", program], capture_output=True).returncode == 0


def _recent_python():
    pyenv = sorted(Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/3.*/bin/python"))
    for python in (sys.executable, "python3.12", "python3.13", "python3.14", *pyenv):
        if _succeeds(python, "import sys; assert sys.version_info >= (3, 12)"):
            return python
    sys.exit("the peers need Python 3.12 or later; put python3.12 on the PATH")


@functools.cache
def peer_python(name, version, needs=None):
    """$NAME_PYTHON, or else .venv-name, made at first use. `needs` replaces the dependencies that the peer declares."""
    if given := os.environ.get(f"{name.upper()}_PYTHON"):
        return given
    environment = ROOT / f".venv-{name}"
    python, install = environment / "bin/python", ["-m", "pip", "install", "--quiet"]
    if not _succeeds(python, f"from importlib.metadata import version; assert version('{name}') == '{version}'"):
        print(f"installing {name} {version} in {environment.name}", file=sys.stderr)
        subprocess.run([_recent_python(), "-m", "venv", "--clear", environment], check=True)
        if needs:
            subprocess.run([python, *install, *needs], check=True)
        subprocess.run([python, *install, *["--no-deps"] * bool(needs), f"{name}=={version}"], check=True)
    return python


def dapper_python():
    return peer_python("dapper", "1.8.1")


def jax_python():
    return peer_python("jax", "0.12.1")


def dapyr_python():
    """Only its update is called, which does not need the Fortran solver of its models."""
    return peer_python("dapyr", "1.0.0", needs=("numpy", "scipy"))
