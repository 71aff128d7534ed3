"""More draws of tests/field_mixtures.py."""

import pytest
from field_mixtures import METHODS, check_bounds, check_units_and_splitting
from harbour_cases import without_the_plug_in_afterwards  # noqa: F401


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("check", [check_units_and_splitting, check_bounds])
def test_a_mixture_of_fields(check, method, seed):
    check(method, seed)
