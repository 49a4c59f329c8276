"""Plans and models as other tools read them."""

import csv

import highspy
import pandapipes as ps
import pandapower as pp
import pyscipopt
import pytest

import hubplan
from hubplan.harness.exporting.plan_tables import plan_tables
from hubplan.harness.suites import SHIPPED
from support.drafts import one_line
from support.runs import read_csv
from support.two_seasons import two_seasons, two_seasons_plan

HAMLET = SHIPPED / "hamlet"


@pytest.mark.parametrize(
    ("scenario", "flags", "stage", "period"), [("cpd", [], 1, 1), ("ipdh", ["--stage", 1, "--period", "night"], 0, 0)]
)
def test_pandapower_and_pandapipes_find_the_plans_state(tmp_path, run, scenario, flags, stage, period):
    result = hubplan.solve(HAMLET, scenario=scenario, set={"horizon.load_growth": 0.05})
    assert run("export", HAMLET, result.write(tmp_path), *flags, "--out", tmp_path)[0] == 0
    exact = result.stages[stage].exact
    pp.runpp(net := pp.from_json(str(tmp_path / "pandapower.json")), numba=False)
    theirs = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
    assert all(theirs[bus] == pytest.approx(day[period], abs=1e-7) for bus, day in exact.voltage_pu.items())
    assert 1000 * net.res_line.pl_mw.sum() == pytest.approx(result.stages[stage].losses_kw[period], rel=1e-5)
    ps.pipeflow(gas := ps.from_json(str(tmp_path / "pandapipes.json")), use_numba=False)
    drops = dict(zip(gas.junction.name, 5 - 1.01325 - gas.res_junction.p_bar, strict=True))
    # pandapipes adds a laminar term to the friction.
    assert all(
        drops[n] == pytest.approx(5 - day[period], rel=0.05, abs=1e-9) for n, day in exact.pressure_bar_abs.items()
    )


@pytest.mark.parametrize("file", ["model.mps", "model.lp"])
def test_a_linear_model_has_readable_names_and_the_same_optimum(tmp_path, run, file):
    assert run("export", HAMLET, "--model", tmp_path / file, "--formulation", "milp-paper", "--scenario", "cpd")[0] == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / file))
    highs.run()
    own = hubplan.solve(HAMLET, formulation="milp-paper", scenario="cpd", method="monolithic")
    assert highs.getObjectiveValue() == pytest.approx(own.model.total, rel=1e-3)
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert values["built.generator_DG1.G1.stage2"] == pytest.approx(1) and "voltage.stage1.period_day.bus_2" in values
    assert "r_p_balance.stage2.period_night.bus_3" in highs.getLp().row_names_


def test_a_nonlinear_model_is_in_scips_format(tmp_path, run):
    case = one_line(feeders=[("é 1", "s", "a", 1, "", "A")]).write(tmp_path / "case")
    status, _, err = run("export", case, "--model", tmp_path / "model.lp", "--formulation", "minlp")
    assert status == 2 and "expected a .cip file" in err
    assert run("export", case, "--model", tmp_path / "model.cip", "--formulation", "minlp")[0] == 0
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.cip"))
    assert "built.feeder_e_1.A.stage1" in {variable.name for variable in scip.getVars()}
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(1000 + (5 - 24**0.5) ** 2 * 876_000, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "either a RESULT.json"), (["PLAN", "--stage", 2], "1 to 1"), (["PLAN", "--period", "dy"], "'day'")],
)
def test_a_bad_export_is_refused(tmp_path, run, flags, words):
    case = one_line().write(tmp_path / "case")
    plan = hubplan.solve(case).write(tmp_path)
    status, _, err = run("export", case, *(plan if flag == "PLAN" else flag for flag in flags), "--out", tmp_path)
    assert status == 2 and words in err


def test_solve_writes_its_plan_as_tables(tmp_path, run):
    assert run("solve", HAMLET, "--scenario", "dp", "--out", tmp_path)[0] == 0
    result = hubplan.read_result(tmp_path)
    tables = {name: read_csv(tmp_path / f"{name}.csv") for name in ("investments", "flows", "voltages", "pressures")}
    assert [row["site"] for row in tables["investments"]] == [made.site for made in result.investments]
    # In the last stage's day, 420 m³/h at node 2 and the hub's boiler behind it all pass through P1.
    [flow] = (r["flow_m3h"] for r in tables["flows"] if (r["stage"], r["period"], r["site"]) == ("2", "day", "P1"))
    assert float(flow) == pytest.approx(1.06**10 * (420 + 2000 / 0.85 / 10))
    assert {r["voltage_pu"] for r in tables["voltages"] if r["bus"] == "4"} == {"1.04"}
    assert {r["pressure_bar_abs"] for r in tables["pressures"] if r["gas_node"] == "1"} == {"5"}
    assert {name: list(rows[0]) for name, rows in tables.items()} == {
        "investments": ["kind", "site", "type", "stage", "cost", "where", "replaces", "paid", "reason"],
        "flows": ["stage", "period", "kind", "site", "p_mw", "q_mvar", "flow_m3h", "loading_percent"],
        "voltages": ["stage", "period", "bus", "voltage_pu", "angle_deg"],
        "pressures": ["stage", "period", "gas_node", "pressure_bar_abs"],
    }


@pytest.fixture
def exported(tmp_path, run):
    """Exports the plan of `two_seasons`. Returns its last stage, what the command says, and the solved network."""

    def export(*flags):
        case = two_seasons().write(tmp_path / "case")
        result = hubplan.verify(case, two_seasons_plan())
        status, out, _ = run("export", case, result.write(tmp_path), *flags, "--out", tmp_path)
        assert status == 0 and result.status == "feasible"
        pp.runpp(net := pp.from_json(str(tmp_path / "pandapower.json")), numba=False)
        return result.stages[-1], out, net

    return export


def test_pandapower_finds_the_state_with_infeed_charging_and_switches(exported):
    stage, _, net = exported("--period", "summer day")
    assert net.res_bus.vm_pu.tolist() == pytest.approx([stage.exact.voltage_pu[bus][1] for bus in "sab"], abs=1e-7)
    flows = net.res_line.set_index(net.line.name)
    for ours, theirs in ((stage.exact.p_mw, flows.p_from_mw), (stage.exact.q_mvar, flows.q_from_mvar)):
        assert theirs.to_dict() == pytest.approx({"L": ours["L"][1], "M": 0, "T": ours["T"][1]}, abs=1e-6)
    assert net.sgen[["name", "p_mw", "q_mvar"]].to_numpy().tolist() == [["farm", 3, -0.2]]
    assert net.ext_grid.min_p_mw[0] == -10 < net.res_ext_grid.p_mw[0] < -2
    assert net.line.in_service.all()
    [supplied], [loading] = stage.substations.values(), stage.loading_percent["substation"].values()
    p_mw, q_mvar = net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]]
    assert (supplied.p_mw[1], supplied.q_mvar[1]) == pytest.approx((p_mw, q_mvar), abs=1e-6)
    assert loading[1] == pytest.approx(100 * abs(complex(p_mw, q_mvar)) / 10, abs=1e-4)
    for name, shares in stage.loading_percent["feeder"].items():
        line, rating = flows.loc[name], 3**0.5 * net.bus.vn_kv[0] * net.line.set_index("name").max_i_ka[name]
        ends = complex(line.p_from_mw, line.q_from_mvar), complex(line.p_to_mw, line.q_to_mvar)
        assert shares[1] == pytest.approx(100 * max(map(abs, ends)) / rating, abs=1e-4)
    switches = {"M at b": False, "M at a": False, "T at s": True, "T at b": True}
    assert dict(zip(net.switch.name, net.switch.closed, strict=True)) == switches


def test_the_default_period_has_the_highest_net_load_and_each_load_has_a_row(exported, tmp_path):
    """The storm has the most load, 1.9 MW, but also 1.5 MW of sun. Winter's night has 1.24 MW and none."""
    _, out, net = exported()
    assert "period winter night" in out
    assert dict(zip(net.load.name, net.load.p_mw, strict=True)) == pytest.approx(
        {"a": 0.4, "pumps": 0.8, "later": 0.04}
    )
    sinks = ps.from_json(str(tmp_path / "pandapipes.json")).sink
    kg_per_m3 = 0.6 * 1.2929 * 273.15 / 288.15
    m3h = dict(zip(sinks.name, 3600 * sinks.mdot_kg_per_s / kg_per_m3, strict=True))
    assert m3h == pytest.approx({"n": 400, "bakery": 200}) and sinks.junction.tolist() == [1, 1]


def test_the_tables_have_the_day_the_years_and_the_residual_value():
    case = two_seasons().load()
    tables = plan_tables(case, hubplan.verify(case, two_seasons_plan()))
    [built] = csv.DictReader(tables["investments.csv"].lstrip("\ufeff").splitlines())
    assert built["years"] == "2036–2040"
    assert float(built["residual_value"]) == pytest.approx(40_000 * (1 - 5 / 20) / 1.1**10)
    assert float(built["paid"]) == 40_000
    # 600 m³/h, in a pipe for 5,000 and a city gate for 9,000.
    assert "2,2036–2040,winter,winter night,pipe,P,,,600,12" in tables["flows.csv"].splitlines()
    assert "2,2036–2040,winter,winter night,city_gate,C,,,600,6.666667" in tables["sources.csv"].splitlines()


def test_a_result_alone_gives_the_same_tables():
    case = two_seasons().load()
    result = hubplan.verify(case, two_seasons_plan())
    assert plan_tables(None, result) == plan_tables(case, result)
