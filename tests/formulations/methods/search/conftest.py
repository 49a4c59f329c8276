import pytest

import hubplan
from hubplan.formulations import solve as solving


@pytest.fixture(scope="module")
def start_of():
    """Solves with a method that does nothing."""

    def solve(case, **options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(solving.METHODS, "benders", lambda *_: None)
            return hubplan.solve(case, **options)

    return solve
