"""Running one test with every formulation and method."""

import pytest

import hubplan
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.model.registry import BUILT_IN, formulation_named


def with_each_method(*formulations):
    """A test for each of these formulations with each method that it supports."""
    pairs = [(name, method) for name in formulations for method in formulation_named(name).supported_methods()]
    return pytest.mark.parametrize(("formulation", "method"), pairs)


every_formulation, certifying = with_each_method(*BUILT_IN), with_each_method("minlp", "minlp-polar", "milp")


def solve_and_verify(draft, scenario="cpd", **options):
    """Without a starting plan, so that the method itself must find it."""
    case = draft.load()
    try:
        result = hubplan.solve(case, scenario=scenario, time_limit=60, start="none", **options)
    except Unsuited as refusal:
        pytest.skip(refusal.reason)
    assert result.method == options["method"]
    if result.exact:
        assert hubplan.verify(case, result).exact == result.exact
    return result


def built(result):
    return {(made.site, made.type, made.stage) for made in result.investments}
