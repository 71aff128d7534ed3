import pytest
from symmetries import METHODS, check_symmetries


@pytest.mark.parametrize("name", METHODS)
def test_no_analysis_depends_on_how_the_problem_is_written(name):
    for seed in range(2, 7):
        check_symmetries(name, seed)
