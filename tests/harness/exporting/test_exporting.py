"""Plans and models as other tools read them."""

import highspy
import pandapipes as ps
import pandapower as pp
import pyscipopt
import pytest

import hubplan
from hubplan.harness.suites import SHIPPED
from support.drafts import one_line
from support.runs import read_csv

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
