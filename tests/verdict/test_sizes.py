"""Each size that matters is pinned from both sides. tests/validation shows that these cases fail when it moves."""

import ast
import itertools
from pathlib import Path

import pytest
from planted_sizes import ABOVE, BELOW, CASES

from l96run.verdict import sizes


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_turns_at_the_size(name):
    assert [CASES[name](BELOW), CASES[name](ABOVE)] == [False, True]


def test_every_size_has_a_reason_and_a_case():
    statements = ast.parse(Path(sizes.__file__).read_text()).body
    pairs = [(one, after) for one, after in itertools.pairwise([*statements, None]) if isinstance(one, ast.Assign)]
    assert {one.targets[0].id for one, _ in pairs} == set(CASES)
    assert all(isinstance(after, ast.Expr) for _, after in pairs)
