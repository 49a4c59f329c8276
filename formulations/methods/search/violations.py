"""How the size of a violation is measured, for ranking it."""

import math

from hubplan.formulations.core.result import Violation


def excess(violation: Violation) -> float:
    """By what share a limit is passed. It is infinite for a broken rule, and the value itself for a limit of zero."""
    if violation.value is None or violation.limit is None:
        return math.inf
    return abs(violation.value - violation.limit) / (violation.limit or 1)
