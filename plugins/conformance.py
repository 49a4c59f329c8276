"""A test for any formulation: small cases whose best plans are known, solved by every method that it is offered."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, relative_gap
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.inputs.options import DEFAULTS, Options
from hubplan.formulations.methods.audit import FAILED_AUDIT
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.solve import solve_case

SECONDS = 60.0
NOISE = 1e-5
MOST_PERCENT = {"voltage": 1.0, "pressure": 3.0, "active_power": 10.0, "reactive_power": 10.0, "gas_flow": 10.0}
"""Beyond these, a deviation is a mistake in the equations or their units rather than an approximation."""
EXACT_PERCENT, LOSS_SHARE = 0.01, 0.5
EDGE = 1e-4


@dataclass(frozen=True)
class ConformanceCase:
    what: str
    case: Case
    builds: frozenset[str] = frozenset()


def conformance_faults(formulation: str | Formulation) -> list[str]:
    """What is wrong with a formulation, installed or given. An empty list is a pass, and no proof of its `nature`."""
    definition = Options(formulation=formulation).definition
    nature, faults = definition.nature, []
    for trial in _cases(definition):
        known, optima = _solve(trial.case, "milp", "benders"), {}
        for method in definition.supported_methods():
            try:
                result = _solve(trial.case, formulation, method)
            except Unsuited:
                continue
            except Exception as error:
                found = [f"it raised {type(error).__name__}: {error}"]
            else:
                found = list(_faults(trial, result, known, nature))
                optima[method] = result.model and result.model.bound
            faults += [f"{trial.what}, {method}: {fault}" for fault in found]
        bounds = [bound for bound in optima.values() if bound]
        if nature == "approximation" and bounds and min(bounds) < (1 - 2 * DEFAULTS.gap) * max(bounds):
            faults.append(f"{trial.what}: the methods disagree on its optimum: {optima}")
    return faults


def _solve(case: Case, formulation: str | Formulation, method: str) -> Result:
    chosen: dict[str, Any] = {"formulation": formulation, "method": method, "time_limit": SECONDS}
    return solve_case(case, Options(scenario="cpd", start="none", threads=1, **chosen))


def _faults(trial: ConformanceCase, result: Result, known: Result, nature: str) -> Iterator[str]:
    assert result.model and known.exact and known.exact.total is not None
    if result.model.status != "optimal" or result.exact is None or result.exact.total is None:
        yield f"it ended {result.model.status}, where a plan exists. {' '.join(result.notes)}".strip()
        return
    if (built := {made.site for made in result.investments}) != trial.builds:
        own, best = (", ".join(sorted(sites)) or "nothing" for sites in (built, trial.builds))
        yield f"it builds {own}, and the best plan {best}"
    if nature != "approximation" and (result.model.bound or 0) > known.exact.total * (1 + NOISE):
        costs = f"{result.model.bound:,.2f} is above a feasible plan's {known.exact.total:,.2f}"
        yield f"its bound of {costs}, so its nature is an approximation"
    yield from (note for note in result.notes if note.startswith(FAILED_AUDIT))
    # SCIP's bound on equations with angles certifies nothing, so the model's own bound is what must close the gap.
    closed = relative_gap(result.exact.total, result.model.bound or 0.0) <= DEFAULTS.gap
    if nature == "exact" and not (result.exact.feasible and closed):
        yield f"its plan is {result.status}, where exact equations would certify it"
    if result.initial_deviations is None or result.model.total is None:
        yield "it has no model solution for its plan"
        return
    for quantity, most in MOST_PERCENT.items():
        if (found := result.initial_deviations[quantity]) and found.max > (
            EXACT_PERCENT if nature == "exact" else most
        ):
            yield f"its {quantity.replace('_', ' ')} is off by {found.max:.3g}%"
    if abs(result.model.total - result.exact.total) > LOSS_SHARE * (result.exact.losses or 0):
        yield f"it puts its plan's cost at {result.model.total:,.2f}, against an exact {result.exact.total:,.2f}"


def _cases(formulation: Formulation) -> Iterator[ConformanceCase]:
    """Upgrades cost far more than losses do, so only a limit makes one worth while."""
    yield ConformanceCase("nothing to decide", _line())
    yield ConformanceCase("a voltage limit", _line(feeder_km=8), frozenset("L"))
    yield ConformanceCase("a feeder's rating", _line(feeder_mva=0.7), frozenset("L"))
    yield ConformanceCase("a pressure limit", _line(pipe_km=60), frozenset("P"))
    yield ConformanceCase("a small substation", _line(substation_mva=0.7), frozenset("G"))
    if formulation.charging:  # The old feeder gives 1.9 Mvar, which overloads it. The load alone would not.
        yield ConformanceCase("cable charging", _line(feeder_mva=1.4, nf_per_km=60_000), frozenset("L"))
    if formulation.certifies:
        exact = _solve(_line(), "milp", "benders").stages[0].exact
        lowest = {"v_min": min(exact.voltage_pu["b"]), "p_min": min(exact.pressure_bar_abs["b"])}
        yield ConformanceCase(
            "limits that are just kept", _line(**{name: (1 - EDGE) * value for name, value in lowest.items()})
        )


def _line(
    feeder_km: float = 1,
    feeder_mva: float = 3,
    substation_mva: float = 3,
    pipe_km: float = 6,
    v_min: float = 0.95,
    p_min: float = 2.5,
    nf_per_km: float = 0,
) -> Case:
    """Each network runs from its source at a, through a short link to m, to 1 MW and 500 m³/h at b.

    The second link is entered against its flow. A generator may be built at m.
    """
    upgrade, source = {"existing_type": "old", "candidate_types": ["new"]}, {"name": "S", "existing_type": "old"}
    expensive, short = {"name": "new", "upgrade_cost_per_km": 1e6}, {"length_km": 0.1, "existing_type": "new"}
    return Case.model_validate(
        {
            "name": "conformance",
            "horizon": {"stages": 1, "years_per_stage": 1, "discount_rate": 0, "load_growth": 0},
            "electricity": {"base_kv": 10, "v_min_pu": v_min, "v_max_pu": 1.05, "power_factor": 0.9},
            "gas": {
                "p_min_bar_abs": p_min,
                "p_max_bar_abs": 5,
                "heating_value_kwh_per_m3": 10,
                "specific_gravity": 0.6,
                "temperature_k": 288.15,
            },
            "profiles": [{"name": "day", "hours": 24, "electric": 1, "heat": 1, "electricity_price_per_mwh": 100}],
            "buses": [{"name": node, "peak_kw": 1000 * (node == "b")} for node in "amb"],
            "feeders": [
                {"name": "K", "from_bus": "a", "to_bus": "m", **short},
                {"name": "L", "from_bus": "b", "to_bus": "m", "length_km": feeder_km, **upgrade},
            ],
            "feeder_types": [
                {
                    "name": "old",
                    "rating_mva": feeder_mva,
                    "r_ohm_per_km": 1,
                    "x_ohm_per_km": 0.5,
                    "c_nf_per_km": nf_per_km,
                },
                {"rating_mva": 3, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, **expensive},
            ],
            "substations": [{"bus": "a", "voltage_pu": 1, **source}],
            "substation_types": [{"name": "old", "rating_mva": substation_mva}],
            "generators": [{"name": "G", "bus": "m", "gas_node": "m", "candidate_types": ["new"]}]
            * (substation_mva < 1),
            "generator_types": [
                {"name": "new", "rating_mva": 0.8, "fuel_m3h_per_mw": 230, "fuel_m3h_per_mw2": 30, "install_cost": 1e6}
            ],
            "gas_nodes": [{"name": node, "peak_m3h": 500 * (node == "b")} for node in "amb"],
            "pipes": [
                {"name": "O", "from_node": "a", "to_node": "m", **short},
                {"name": "P", "from_node": "b", "to_node": "m", "length_km": pipe_km, **upgrade},
            ],
            "pipe_types": [
                {"name": "old", "diameter_mm": 73.6, "rating_m3h": 2000},
                {"diameter_mm": 150, "rating_m3h": 2000, **expensive},
            ],
            "city_gates": [{"gas_node": "a", "pressure_bar_abs": 5, **source}],
            "city_gate_types": [{"name": "old", "rating_m3h": 2000}],
            "hubs": [],
            "hub_types": [],
        }
    )
