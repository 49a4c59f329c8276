"""SimBench's grids, and their comparison with pandapower's own flow in steps of the year."""

import copy

import pandapower as pp
import pytest
import simbench

import hubplan
from hubplan.cases.series import at_steps

EVERY = 24
"""Only every sixth hour of the year is kept, as all of it takes long to write and read."""


def use_grid(monkeypatch, code):
    """Loads the grid once, for this test's imports and for its reference."""
    net = simbench.get_simbench_net(code)
    net.profiles = {name: table[::EVERY].reset_index(drop=True) for name, table in net.profiles.items()}
    monkeypatch.setattr(simbench, "get_simbench_net", lambda asked: copy.deepcopy({code: net}[asked]))
    return net


def errors(net, case, stage, period):
    """The largest difference from pandapower's flow of `net` in voltage, and the relative one in the lines' losses."""
    pp.runpp(net, numba=False, voltage_depend_loads=False)  # SimBench leaves the loads' dependence blank.
    theirs, exact = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True)), stage.exact
    ours = {bus: day[period] for bus, day in exact.voltage_pu.items() if not bus.endswith((" end", " source"))}
    types, kw = {spec.name: spec for spec in case.feeder_types}, stage.losses_kw[period]
    for feeder in (feeder for feeder in case.feeders if feeder.name.endswith(" impedance")):
        mva = abs(complex(exact.p_mw[feeder.name][period], exact.q_mvar[feeder.name][period]))
        kv = exact.voltage_pu[feeder.from_bus][period] * case.electricity.base_kv
        kw -= 1e3 * types[feeder.existing_type].r_ohm_per_km * feeder.length_km * (mva / kv) ** 2
    assert len(ours) > 10
    return max(abs(pu - theirs[bus]) for bus, pu in ours.items()), abs(kw / (1e3 * net.res_line.pl_mw.sum()) - 1)


def errors_in_steps(net, case, plan):
    """Those at the highest and the lowest net load and in three more steps, with SimBench's own powers."""
    net, powers = copy.deepcopy(net), simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    net_mw = powers["load", "p_mw"].sum(axis=1) - powers["sgen", "p_mw"].sum(axis=1)
    steps = [int(net_mw.argmax()), int(net_mw.argmin()), 1, len(net_mw) // 2, len(net_mw) - 1]
    case = at_steps(case, steps).model_copy(update={"series": None})
    stage = hubplan.verify(case, plan).stages[0]
    for period, step in enumerate(steps):
        for (table, column), values in powers.items():
            if len(net[table]):
                net[table][column] = values.iloc[step]
        yield errors(net, case, stage, period)


def assert_imports_match(run, net, code, folder):
    """At the file's powers as it is, and in steps of the year with the transformers' impedance."""
    found = []
    for flags in ([], ["--transformer-impedance"]):
        status, out, _ = run("import", f"simbench:{code}", "--out", folder, "--force", "--typical", 0, *flags)
        assert status == 0 and "Warning" not in out and "Dropped" not in out
        case, plan = hubplan.load_case(folder), folder / "as-imported.json"
        stage = hubplan.verify(case.model_copy(update={"series": None}), plan).stages[0]
        found += [errors(copy.deepcopy(net), case, stage, 0), *(errors_in_steps(net, case, plan) if flags else ())]
    assert [pu for pu, _ in found] == pytest.approx([0] * 7, abs=1e-4)
    assert [share for _, share in found] == pytest.approx([0] * 7, abs=0.01)
