"""A result, one table and any split of it agree, on both sides of 100,000 rows."""

import pytest
from same_innovations import FAULTS, assert_same_however_split
from support import BASE


@pytest.mark.parametrize(("turn", "fault"), list(enumerate(FAULTS)))
def test_a_result_a_table_and_any_split_agree(turn, fault):
    cycles = 2400 if turn % 2 else 3800 if "gaps" in fault else 2700
    verdict = assert_same_however_split(BASE | {"model": {"size": 40}, "cycles": cycles}, fault, seed=turn, splits=1)
    assert (verdict == "consistent") == (fault == "none")
