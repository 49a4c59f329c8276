import pytest

import hubplan
from hubplan.formulations import solve as solving


@pytest.fixture(scope="module")
def start_of():
    """Solves with a method that does nothing, and no quick proof of infeasibility."""

    def solve(case, **options):
        with pytest.MonkeyPatch.context() as patch:
            for method in solving.METHODS:
                patch.setitem(solving.METHODS, method, lambda *_: None)
            patch.setattr(solving, "weak_path", lambda _: None)
            return hubplan.solve(case, **options)

    return solve
