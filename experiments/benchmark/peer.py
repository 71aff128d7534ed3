"""DAPPER, in an environment of its own."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

VERSION = "1.8.1"
ENVIRONMENT = Path(__file__).resolve().parents[2] / ".venv-dapper"


def _succeeds(python, program):
    return shutil.which(python) and subprocess.run([python, "-c", program], capture_output=True).returncode == 0


def _recent_python():
    pyenv = sorted(Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/3.*/bin/python"))
    for python in (sys.executable, "python3.12", "python3.13", "python3.14", *pyenv):
        if _succeeds(python, "import sys; assert sys.version_info >= (3, 12)"):
            return python
    sys.exit("DAPPER needs Python 3.12 or later; put python3.12 on the PATH")


@functools.cache
def dapper_python():
    if given := os.environ.get("DAPPER_PYTHON"):
        return given
    python = ENVIRONMENT / "bin/python"
    if not _succeeds(python, f"from importlib.metadata import version; assert version('dapper') == '{VERSION}'"):
        print(f"installing DAPPER {VERSION} in {ENVIRONMENT.name}", file=sys.stderr)
        subprocess.run([_recent_python(), "-m", "venv", "--clear", ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", f"dapper=={VERSION}"], check=True)
    return python
