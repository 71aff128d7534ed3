"""No size of the verdict can move by a third without failing its quick test."""

import pytest
from planted_sizes import ABOVE, BELOW, CASES

from l96run.verdict import sizes


@pytest.mark.parametrize("name", CASES)
def test_a_size_that_moves_by_a_third_fails_its_case(monkeypatch, name):
    size = getattr(sizes, name)
    monkeypatch.setattr(sizes, name, size * 2 / 3)
    assert CASES[name](BELOW)
    monkeypatch.setattr(sizes, name, size * 4 / 3)
    assert not CASES[name](ABOVE)
