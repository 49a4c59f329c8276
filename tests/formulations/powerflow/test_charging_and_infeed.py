"""The verifier on cables with charging, and with loads and renewables of their own shapes, against pandapower."""

import pytest

import hubplan
from support import oracles
from support.drafts import one_line
from support.plans import stated


def cables():
    draft = one_line(
        profiles=[("night", 24, 1, 0.8, 100), ("noon", 24, 0.3, 0, 40)],
        days=[("winter", 200), ("summer", 166)],
        buses=[("s", 0), ("a", 400), ("b", 300, 100), ("end", 0)],
        feeders=[("L", "s", "a", 4, "A"), ("M", "b", "a", 3, "A"), ("N", "b", "end", 5, "A"), ("O", "s", "b", 9, "A")],
        feeder_types=[("A", 5, 0.2, 0.12)],
        loads=[("pump", "a", 500, "heat", "rising")],
        renewables=[("pv", "b", 1500, "sun", "rising", -300)],
    )
    draft.format_2(load_growth=0.1).settings["electricity"] |= {"frequency_hz": 60, "power_factor": 0.95}
    draft.columns("profiles", day=["winter", "summer"]).columns("feeder_types", c_nf_per_km=[350])
    draft.columns("shapes", period=["night", "noon"], sun=[0, 1]).columns("growth", stage=[1], rising=[2])
    return draft.columns("substations", may_export=["yes"])


@pytest.mark.parametrize(("topology", "feeders"), [("radial", "LMN"), ("meshed", "LMNO")])
def test_flows_and_costs_agree_with_pandapower(topology, feeders):
    case = cables().load()
    result = hubplan.verify(case, stated(feeder=[*feeders]) | {"topology": {"electricity": topology}})
    [stage], losses = result.stages, []
    for period, net in oracles.pandapower_flows(case, result, stage, range(2)):
        for own, table, column in (
            ("voltage_pu", "bus", "vm_pu"),
            ("p_mw", "line", "p_from_mw"),
            ("q_mvar", "line", "q_from_mvar"),
        ):
            expected = dict(zip(net[table].name, net[f"res_{table}"][column], strict=True))
            found = {name: values[period] for name, values in getattr(stage.exact, own).items()}
            assert found == pytest.approx(expected, abs=1e-7)
        losses.append(net.res_line.pl_mw.sum())
    assert result.status == "feasible" and stage.exact.p_mw["L"][1] < 0 < stage.exact.p_mw["L"][0]
    assert result.exact.total == pytest.approx(24 * (200 * 100 * losses[0] + 166 * 40 * losses[1]), rel=1e-6)


def test_an_export_an_open_link_without_a_switch_and_a_dead_renewable_are_violations():
    def violations(draft, feeders):
        return {(v.kind, v.name) for v in hubplan.verify(draft.load(), stated(feeder=[*feeders])).exact.violations}

    assert violations(cables().columns("substations", may_export=["no"]), "LMN") == {("export", "S")}
    assert violations(cables().columns("feeders", switchable=[1, 1, 0, 1]), "LM") == {("not_switchable", "N")}
    assert violations(cables().set(renewables=[("pv", "end", 100, "sun")]), "LM") == {("unserved", "end")}
