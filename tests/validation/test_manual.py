"""Every command that the manual shows is run."""

import shlex

import pytest
from manual import PAGES, blocks


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("l96run ")]


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_the_commands_on_a_page_work(cli, page):
    for line in commands(page):
        words, _, target = line.partition(" > ")
        words = shlex.split(words, comments=True)[1:]
        out = cli(*words).out
        if target:
            with open(target.split()[0], "w") as file:
                file.write(out + "cycles: 60\n" * ("\nsweep:" in out))  # A short sweep will do.
