from functools import partial

import pytest

from support.solving import solve_and_verify


@pytest.fixture
def solved(formulation, method):
    return partial(solve_and_verify, formulation=formulation, method=method)
