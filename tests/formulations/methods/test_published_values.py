"""The bundled towns and the 33-bus feeder against values from elsewhere."""

import pandapower.networks
import pytest

import hubplan
from hubplan.harness.reporting.paper import DEVIATIONS_PERCENT
from support import oracles
from support.drafts import one_line
from support.enumeration import enumerate_optimum
from support.plans import KNOWN_COSTS, stated

BEST_OF_TOWN8 = {"dp": 3_148_467, "cpd": 2_153_884, "ipdh": 1_542_029}
"""The cheapest feasible plans that any method or search has found."""
every_scenario = pytest.mark.parametrize("scenario", ["dp", "cpd", "ipdh"])


def solved(case, scenario, formulation, **options):
    return hubplan.solve(case, scenario=scenario, formulation=formulation, time_limit=600, **options)


def assert_ten_times_closer_than_the_paper(result):
    for quantity, published in DEVIATIONS_PERCENT.items():
        assert result.deviations[quantity].max <= published / 10
    # It is the model solution: before refinement it is visibly off.
    assert result.initial_deviations["pressure"].max > 100 * result.deviations["pressure"].max


def assert_pandapower_accepts(case, result):
    losses = 0
    for stage in result.stages:
        prices = oracles.loss_prices(case, stage.stage)
        for period, net in oracles.pandapower_flows(case, result, stage, range(len(case.profiles))):
            assert net.res_bus.vm_pu.dropna().between(0.95 * (1 - 1e-5), 1.05 * (1 + 1e-5)).all()
            assert not (net.res_bus.vm_pu.isna().to_numpy() & (net.load.p_mw > 0).to_numpy()).any()
            for kind, flows, p, q in (
                ("feeder", net.res_line, "p_from_mw", "q_from_mvar"),
                ("feeder", net.res_line, "p_to_mw", "q_to_mvar"),
                ("substation", net.res_ext_grid, "p_mw", "q_mvar"),
            ):
                ratings = [spec.rating_mva for _, spec in oracles.serving(case, result, kind, stage)]
                assert (abs(flows[p] + 1j * flows[q]) / ratings <= 1 + 1e-5).all()
            losses += prices[period] * net.res_line.pl_mw.sum()
    assert result.exact.losses == pytest.approx(losses, rel=1e-6)


@every_scenario
def test_town5(scenario):
    case, known = hubplan.load_case("town5"), KNOWN_COSTS["town5"][scenario]
    exact, linear = solved("town5", scenario, "minlp"), solved("town5", scenario, "milp")
    assert linear.exact.total == pytest.approx(exact.exact.total, rel=0.001)
    for result in (exact, linear):
        assert result.status == "certified" and result.certified_gap <= 0.001
        assert result.exact.total <= known * 1.001
        assert result.lower_bound <= min(known, exact.exact.total, linear.exact.total) * (1 + 1e-6)
    assert_ten_times_closer_than_the_paper(linear)
    assert_pandapower_accepts(case, linear)
    if scenario == "dp":
        optimum = enumerate_optimum(case)
        assert (
            linear.lower_bound <= optimum * (1 + 1e-9) and optimum * (1 - 1e-9) <= linear.exact.total <= optimum * 1.001
        )


@pytest.mark.parametrize(
    ("formulation", "method"),
    [("milp", "monolithic"), ("milp", "benders-classic"), ("minlp", "monolithic"), ("minlp-polar", "benders")],
)
def test_every_method_reaches_the_enumerated_optimum_of_town5(formulation, method):
    """The other scenarios take these methods too long for a test, and are left to the benchmark."""
    optimum, result = enumerate_optimum(hubplan.load_case("town5")), solved("town5", "dp", formulation, method=method)
    assert result.status == "certified" and result.lower_bound <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-9) <= result.exact.total <= optimum / (1 - 0.001)


@every_scenario
def test_town8(scenario):
    """The bound is within the gap below the best cost known, and pandapower accepts the plan."""
    result, best = solved("town8", scenario, "milp"), BEST_OF_TOWN8[scenario]
    assert result.status == "certified" and best * (1 - 0.001) - 1 <= result.lower_bound <= best + 1
    assert result.exact.total <= (best + 1) / (1 - 0.001)
    assert scenario != "cpd" or result.stages[1].generators
    assert_ten_times_closer_than_the_paper(result)
    assert_pandapower_accepts(hubplan.load_case("town8"), result)


@pytest.fixture(scope="module")
def baran_wu():
    net = pandapower.networks.case33bw()
    loads, lines = net.load.set_index("bus"), list(net.line.itertuples())
    draft = one_line(
        buses=[(0, 0)] + [(bus, 1000 * load.p_mw, 1000 * load.q_mvar) for bus, load in loads.iterrows()],
        feeders=[(line.Index + 1, line.from_bus, line.to_bus, line.length_km, line.Index) for line in lines],
        feeder_types=[(line.Index, 1e5, line.r_ohm_per_km, line.x_ohm_per_km) for line in lines],
        substations=[("S", 0, 1, "M")],
    )
    draft.settings["electricity"] |= {"base_kv": 12.66, "v_min_pu": 0.9, "v_max_pu": 1.1}
    return draft.load()


def test_the_33_bus_feeder_as_shipped(baran_wu):
    result = hubplan.verify(baran_wu, stated(feeder=[str(line) for line in range(1, 33)]))
    assert result.stages[0].losses_kw == pytest.approx([202.68], abs=0.005)


@pytest.mark.parametrize("formulation", ["milp", "minlp"])
def test_the_33_bus_feeder_reconfigured(baran_wu, formulation):
    result = hubplan.solve(baran_wu, formulation=formulation, start="none", time_limit=300)
    [stage] = result.stages
    assert result.status == "certified"
    assert stage.losses_kw == pytest.approx([139.55], abs=0.005)
    assert set(range(1, 38)) - set(map(int, stage.in_service["feeder"])) == {7, 9, 14, 32, 37}
