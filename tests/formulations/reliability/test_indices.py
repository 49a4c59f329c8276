"""The indices and the N-1 table, by hand and by pandapower."""

import networkx as nx
import numpy as np
import pytest

import hubplan
from support import oracles
from support.plans import random_plan, stated
from support.rings import random_rings, ring

RADIAL = stated(feeder=["sa", "ab", "sc"])


def studied(draft, plan=RADIAL):
    return hubplan.verify(draft.load(), plan).stages[0].reliability


def table(reliability):
    return {fault.feeder: (fault.restored_by, round(fault.unserved_kw)) for fault in reliability.n_minus_1}


def test_with_no_tie_all_downstream_of_a_fault_waits_for_the_repair():
    # sa (0.1 a year): 150 customers wait 5 h. ab (0.2): 100 wait 1 h, and 50 wait 5 h. sc (0.3): 50 wait 5 h.
    found = studied(ring(tie=("", "A")))
    assert found.saifi == pytest.approx((0.3 * 150 + 0.3 * 50) / 200)
    assert found.saidi_hours == pytest.approx((0.1 * 750 + 0.2 * 350 + 0.3 * 250) / 200)
    assert found.eens_mwh == pytest.approx(0.75 * (0.1 * 7.5 + 0.2 * 3.5 + 0.3 * 2.5))
    assert table(found) == {"sa": (None, 1500), "ab": (None, 500), "sc": (None, 500)} and found.peak_period == "day"


def test_a_tie_shortens_every_interruption_to_the_switching_time():
    draft = ring()
    draft.settings["electricity"]["switching_hours"] = 0.5
    found = studied(draft)
    assert (found.saifi, found.saidi_hours) == pytest.approx((0.3, 0.15))
    assert table(found) == dict.fromkeys(["sa", "ab", "sc"], ("bc", 0))


def test_nobody_waits_for_switching_that_takes_longer_than_the_repair():
    draft = ring()
    draft.settings["electricity"]["switching_hours"] = 8
    assert studied(draft).saidi_hours == pytest.approx(0.3 * 5)


@pytest.mark.parametrize(
    "weak",
    [
        {"feeder_types": [("A", 1.9, 0.1, 0)]},  # Either fault at s puts 2 MW on the other feeder there.
        {"feeder_types": [("A", 5, 0.5, 0)]},  # Losing sa drops the voltage at a by 7%, and losing sc that at c by 4%.
    ],
    ids=["rating", "voltage"],
)
def test_a_tie_is_not_closed_if_a_limit_would_break(weak):
    found = table(studied(ring(tie=("A", ""), **weak)))
    assert found["sa"] == (None, 1500) and found["ab"] == ("bc", 0)
    assert found["sc"] == ((None, 500) if weak["feeder_types"][0][1] < 2 else ("bc", 0))


def test_the_other_substation_must_have_room():
    feeders = [("sa", "s", "a", 1, "A"), ("ab", "a", "b", 2, "A"), ("sc", "t", "c", 3, "A"), ("bc", "b", "c", 4, "A")]
    draft = ring(
        buses=[("s", 0), ("a", 1000), ("b", 500), ("c", 500), ("t", 0)],
        feeders=feeders,
        substations=[("S", "s", 1.0, "M"), ("T", "t", 1.0, "small")],
        substation_types=[("M", 10), ("small", 1.5)],
    )
    found = studied(draft, stated(feeder=["sa", "ab", "sc"], substation=["S", "T"]))
    assert table(found) == {"sa": (None, 1500), "ab": ("bc", 0), "sc": ("bc", 0)}


def test_a_feeder_with_no_switch_takes_its_section_with_it():
    # A fault of sa leaves a waiting for 5 h, as ab is the nearest switch. The tie picks up b.
    found = studied(ring().columns("feeders", switchable=["no", "yes", "yes", "yes"]))
    assert table(found)["sa"] == ("bc", 1000) and found.n_minus_1[0].opened == ("sa", "ab")
    assert found.saidi_hours == pytest.approx((0.1 * (500 + 50) + 0.2 * 150 + 0.3 * 50) / 200)
    # A fault of ab leaves both its ends waiting, and the tie cannot reach them.
    found = studied(ring().columns("feeders", switchable=["yes", "no", "yes", "yes"]))
    assert table(found) == {"sa": ("bc", 0), "ab": (None, 1500), "sc": ("bc", 0)}


def test_two_parts_below_one_section_each_need_a_tie_and_share_its_feeder():
    def found(rating):
        feeders = [(a + b, a, b, 1, "A") for a, b in ("sa", "ab", "ad", "sc", "bc", "dc")]
        buses = [("s", 0), ("a", 0), ("b", 500), ("c", 500), ("d", 700)]
        draft = ring(buses=buses, feeders=feeders, feeder_types=[("A", rating, 0.1, 0)])
        draft.columns("feeders", switchable=["no", *["yes"] * 5])
        return studied(draft, stated(feeder=["sa", "ab", "ad", "sc"])).n_minus_1[0]

    assert (found(2).closed, found(2).unserved_kw) == (("dc", "bc"), 0)
    assert (found(1.5).closed, found(1.5).unserved_kw) == (("dc",), 500)


def test_a_renewable_lowers_neither_the_energy_not_supplied_nor_the_unserved_load():
    found = studied(ring(tie=("", "A"), renewables=[("pv", "c", 400, "heat")]))
    assert found.eens_mwh == pytest.approx(0.75 * 2.2) and table(found)["sc"] == (None, 500)


def test_what_the_case_lacks_is_left_out_or_noted():
    no_customers = studied(ring().columns("buses", customers=[""] * 4))
    assert no_customers.saifi is no_customers.saidi_hours is None and no_customers.eens_mwh > 0
    no_rates = ring().columns("feeder_types", failures_per_km_year=[""])
    assert studied(no_rates) is None
    asked = hubplan.verify(no_rates.load(), RADIAL, n_minus_1=True).stages[0].reliability
    assert asked.eens_mwh is None and len(asked.n_minus_1) == 3
    with pytest.raises(ValueError, match="no failures_per_km_year"):
        hubplan.verify(no_rates.load(), RADIAL, max_saidi=1)
    mixed = ring(feeder_types=[("A", 5, 0.1, 0), ("B", 5, 0.1, 0)]).columns(
        "feeder_types", failures_per_km_year=["", 1]
    )
    assert "count as never failing: A." in hubplan.verify(mixed.load(), RADIAL).notes[-1]
    with pytest.raises(hubplan.CaseError, match=r"repair_hours.*has a failure rate"):
        ring().columns("feeder_types", repair_hours=[""]).load()


def test_a_mesh_has_no_indices():
    closed = stated(feeder=["sa", "ab", "sc", "bc"]) | {"topology": {"electricity": "meshed"}}
    result = hubplan.verify(ring().load(), closed)
    assert result.status == "feasible" and result.stages[0].reliability is None and "not radial" in result.notes[-1]
    assert hubplan.verify(ring().load(), closed, n_minus_1=True).status == "rejected"


def keeps_limits_in_pandapower(case, result, opened, closed):
    """None if some bus is left without supply."""
    stage = result.stages[0]
    feeders = [name for name in (*stage.in_service["feeder"], *closed) if name not in opened]
    graph = nx.Graph((own.from_bus, own.to_bus) for own in case.feeders if own.name in feeders)
    if len(graph) < len(case.buses) or not nx.is_connected(graph):
        return None
    switched = stage.model_copy(update={"in_service": stage.in_service | {"feeder": feeders}})
    [(_, net)] = oracles.pandapower_flows(case, result, switched, [1])
    ratings = [spec.rating_mva for _, spec in oracles.serving(case, result, "feeder", switched)]
    carried = np.maximum(
        *(np.hypot(net.res_line[f"p_{end}_mw"], net.res_line[f"q_{end}_mvar"]) for end in ("from", "to"))
    )
    return bool(net.res_bus.vm_pu.between(0.95, 1.05).all() and (carried <= ratings).all())


def test_pandapower_confirms_each_restoration_and_finds_no_other():
    verdicts = []
    for seed in (9, 10, 13):
        case = random_rings(seed).load()
        result = hubplan.verify(case, random_plan(case, seed))
        if result.status == "feasible":
            standing = {feeder.name for feeder, _ in oracles.installed(case, result, "feeder", 1)}
            ties = sorted(standing.difference(result.stages[0].in_service["feeder"]))
            for fault in result.stages[0].reliability.n_minus_1:
                for tie in fault.closed or ties:
                    verdicts.append(keeps_limits_in_pandapower(case, result, fault.opened, [tie]))
                    assert bool(verdicts[-1]) == bool(fault.closed) == (fault.unserved_kw == 0)
    assert verdicts.count(True) > 5 and verdicts.count(False) > 1
