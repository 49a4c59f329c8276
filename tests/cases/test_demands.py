import pytest

import hubplan
from hubplan.cases.demands import Imports, demand_of
from hubplan.cases.horizon import days, discount, growth

TOWN5 = hubplan.load_case("town5")


def test_growth_and_discounting_match_a_hand_calculation():
    # 1.06^5 = 1.338226, 1.071^-5 = 0.709664, and five years' annuity at 7.1% is (1 − 0.709664) / 0.071 = 4.08924.
    horizon = TOWN5.horizon
    assert [growth(horizon, t) for t in (0, 1)] == pytest.approx([1.338226, 1.790848], rel=1e-6)
    assert [discount(horizon, t) for t in (0, 1)] == pytest.approx([1, 0.709664], rel=1e-5)
    assert [days(horizon, t) for t in (0, 1)] == pytest.approx([365 * 4.08924, 365 * 4.08924 * 0.709664], rel=1e-5)


def test_a_load_is_zero_before_its_first_stage():
    first, second = (demand_of(TOWN5, stage, {}) for stage in (0, 1))
    assert (first.loaded_buses, second.loaded_buses) == ({0, 1, 2}, {0, 1, 2, 3, 4})


def test_a_hub_that_is_off_is_a_conventional_consumer():
    demand = demand_of(TOWN5, 1, {})
    assert demand.p_mw[3, 2] == pytest.approx(1.790848 * (1.407 + 0.6 * 1.270 / 3) / 0.98, rel=1e-6)
    assert demand.q_mvar[3, 2] == pytest.approx(0.484322 * demand.p_mw[3, 2], rel=1e-6)
    assert demand.gas_m3h[3, 2] == pytest.approx(1.790848 * 3440 / 0.85 / 10, rel=1e-6)


def test_an_active_hub_counts_as_load_even_if_it_imports_nothing():
    demand = demand_of(TOWN5, 1, {"H1": Imports((0,) * 4, (0,) * 4)})
    assert not demand.p_mw[3].any() and 3 in demand.loaded_buses & demand.loaded_gas_nodes
