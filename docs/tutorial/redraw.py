"""Run the tutorial's commands in an empty folder, print what they print, and replace the figures here with theirs.

python docs/tutorial/redraw.py [CHAPTER.md ...]
"""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from typer.testing import CliRunner

from l96run.cli import make_app

HERE = Path(__file__).resolve().parent
CHAPTERS = sorted(HERE.glob("[0-9]*.md"))


def commands(chapter):
    """A here-document, or a line with its continuations, counts as one."""
    script = "".join(re.findall(r"^```bash\n(.*?)^```", chapter.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL))
    return re.findall(r"^[^\n]*<<'EOF'\n.*?^EOF$|^[^\n]+", script.replace("\\\n", ""), re.MULTILINE | re.DOTALL)


def figures(chapter):
    return re.findall(r"!\[[^]]*\]\((.*?)\)", chapter.read_text(encoding="utf-8"))


def run(command):
    """What it prints. l96run is called in this process, which saves a hundred starts."""
    if not command.startswith("l96run "):
        return subprocess.run(["bash", "-c", command], check=True, capture_output=True, text=True).stdout
    words, _, target = command.partition(" > ")
    result = CliRunner().invoke(make_app(), shlex.split(words)[1:], catch_exceptions=False)
    assert result.exit_code == 0, f"{command}\n{result.stderr}"
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")
    return result.stderr + ("" if target else result.stdout)


def redraw(chapters):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for chapter in chapters:
            for command in commands(chapter):
                print(f"$ {command.splitlines()[0]}\n{run(command)}", end="")
            for name in figures(chapter):  # With 256 colours a figure takes a third of the space.
                Image.open(name).convert("RGB").quantize(dither=Image.Dither.NONE).save(HERE / name, optimize=True)


if __name__ == "__main__":
    redraw([Path(name).resolve() for name in sys.argv[1:]] or CHAPTERS)
