"""A printed command gives the same words in every shell."""

import json
import shlex
import shutil
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from l96run.runtime.shell import command_line

USUAL = [
    *("--set", "inflation.factor=1.05", "method={name: letkf, members: 20}", "sites=[1, 2.5]", "a,b", "-x.y", "@a"),
    *("my runs/it's (new) & old;.h5", r"C:\Users\Zoë Ng\a.yaml", "~", "#1", "*.h5", "a|b>c^d", "1e3", "50%"),
]
AWKWARD = ["$HOME", "a`b", "wow!", 'say "no"', "it's $5"]
ECHO = [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))"]


def test_usual_words_are_quoted_alike_on_every_system_and_as_cmd_needs():
    assert command_line(USUAL, is_windows=True) == command_line(USUAL, is_windows=False)
    for word in USUAL:  # To cmd, only double quotes group, and only they protect its operators.
        assert command_line([word]) == (word if word in ("--set", "inflation.factor=1.05", "1e3") else f'"{word}"')


@given(st.lists(st.text(st.characters(min_codepoint=32, max_codepoint=126)), max_size=4))
def test_any_words_come_back_by_the_rules_of_sh(words):
    assert shlex.split(command_line(words, is_windows=False)) == words


@pytest.mark.parametrize(("shell", "is_windows"), [("sh", False), ("pwsh", True)])
def test_a_real_shell_gives_the_words_back(shell, is_windows):
    if shutil.which(shell) is None:
        pytest.skip(f"{shell} is not installed")
    line = command_line(ECHO + USUAL + AWKWARD, is_windows)
    assert json.loads(subprocess.run([shell, "-c", line], capture_output=True, check=True).stdout) == USUAL + AWKWARD
