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
CHAPTERS = sorted(HERE.glob("[0-9]*.md"), key=lambda chapter: int(chapter.name.partition("-")[0]))
STEP = re.compile(
    r"Save\sthis\sas\s`(?P<file>[^`]+)`:\n\n```\w+\n(?P<block>.*?)^```"
    r"|`(?P<line>[^`\n]+)`\sas\s`(?P<short_file>[\w.]+)`"
    r"|^```bash\n(?P<commands>.*?)^```",
    re.MULTILINE | re.DOTALL,
)


def follow(chapter):
    """Save the chapter's files and run its commands, in their order. Yields each command with what it printed."""
    for step in STEP.finditer(chapter.read_text(encoding="utf-8")):
        if step["commands"]:
            yield from ((command, run(command)) for command in step["commands"].splitlines())
        else:
            Path(step["file"] or step["short_file"]).write_text(step["block"] or f"{step['line']}\n", encoding="utf-8")


def figures(chapter):
    return re.findall(r"!\[[^]]*\]\((.*?)\)", chapter.read_text(encoding="utf-8"))


def run(command):
    """What it prints. l96run is called in this process, which saves a hundred starts."""
    if command.startswith("python "):
        return subprocess.run(
            [sys.executable, *command.split()[1:]], check=True, stdout=subprocess.PIPE, text=True
        ).stdout
    assert command.startswith("l96run "), f"not every shell has this command: {command}"
    words, _, target = command.partition(" > ")
    result = CliRunner().invoke(make_app(), shlex.split(words)[1:], catch_exceptions=False)
    assert result.exit_code == 0, f"{command}\n{result.stderr}"
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")
    return result.stderr + ("" if target else result.stdout)


def redraw(chapters):
    for chapter in chapters:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for command, printed in follow(chapter):
                print(f"$ {command}\n{printed}", end="", flush=True)
            for name in figures(chapter):  # With 256 colours a figure takes a third of the space.
                Image.open(name).convert("RGB").quantize(dither=Image.Dither.NONE).save(HERE / name, optimize=True)


if __name__ == "__main__":
    redraw([Path(name).resolve() for name in sys.argv[1:]] or CHAPTERS)
