"""The bounds of pricing, against the verifier's flows and SciPy's optimum of each circuit."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.methods.branch_and_price.pricer import Pricer, Shortlist, Workers
from hubplan.formulations.methods.branch_and_price.pricing import kernels
from hubplan.formulations.methods.branch_and_price.pricing.arrays import new_columns, new_workspace
from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all
from hubplan.formulations.methods.branch_and_price.variables import Variables
from hubplan.formulations.powerflow.stage import StageEvaluation
from support.drafts import random_draft, with_gas


def all_trees(block):
    with ThreadPoolExecutor(1) as pool:
        return list_all(block.graph, int(block.graph.nodes["level"].sum()), 10_000, pool, Budget.of(60))


def priced(block, prices, trees):
    """Each tree's bound, and the reduced cost of its best circuit."""
    count = len(trees.sources)
    bounds, found, work = (
        np.full(count, math.inf),
        new_columns(block.graph, count),
        new_workspace(block.graph, prices.cap),
    )
    kernels.price_trees(block.graph, prices, trees, np.arange(count, dtype=np.int32), work, found, bounds)
    return bounds, found.cost


def fork(load_kw):
    """One tree in each network: a link, and then two branches with a generator at the end of each."""
    draft = with_gas(
        buses=[("s", 0), ("a", 300), ("b", load_kw), ("c", 400)],
        feeders=[("L", "s", "a", 2, "A", "B"), ("M", "a", "b", 3, "A", "B"), ("N", "a", "c", 1, "A")],
        feeder_types=[("A", 2.6, 0.6, 0.4), ("B", 5, 0.3, 0.35, "", 9000)],
        generators=[("DG", "b", "m", "G"), ("DH", "c", "o", "G")],
        generator_types=[("G", 0.8, 200, 50)],
        gas_nodes=[("g", 0), ("n", 300), ("m", 100), ("o", 100)],
        pipes=[("P", "g", "n", 2, "PE", "wide"), ("Q", "n", "m", 6, "PE"), ("R", "n", "o", 1, "PE")],
        pipe_types=[("PE", 58, 900), ("wide", 80, 2000, "", 4000)],
    )
    draft.settings["electricity"] |= {"power_factor": 0.9}
    return build_problem(draft.load(), "cpd")


def least_by_scipy(problem, sites, operating_cost, margins):
    """Over the upgrades of these sites, and both generators' P and Q."""
    least, assets = math.inf, problem.assets
    for count in range(len(sites) + 1):
        for upgraded in itertools.combinations(sites, count):
            investments = {site: Investment(site.candidates[0], 0) for site in upgraded}

            def flows(x, investments=investments):
                points = {site: SetPoints(x[[n]], x[[n + 2]]) for n, site in enumerate(assets.generators)}
                return StageEvaluation(problem, Plan(investments, (frozenset(assets.sites),), (points,)), 0).run()

            limits = {"type": "ineq", "fun": lambda x, f=flows: [*margins(f(x)), *(0.64 - x[:2] ** 2 - x[2:] ** 2)]}
            best = minimize(
                lambda x, f=flows: operating_cost(f(x), x) / 1e4,
                [0.3, 0.3, 0.1, 0.1],
                method="SLSQP",
                bounds=[(0, 0.8)] * 2 + [(-0.8, 0.8)] * 2,
                constraints=limits,
                options={"ftol": 1e-9},
            )
            if min(limits["fun"](best.x)) > -1e-6:
                least = min(least, 1e4 * best.fun + sum(made.option.cost for made in investments.values()))
    return least


def fuel(x):
    return 200 * x[:2] + 50 * x[:2] ** 2


def bound_of_the_fork(problem, number, fuel_prices, supply_price=0.0, credit=0.0):
    """Pricing is exact only near a reduced cost of 0, which a credit on the first arc can bring about."""
    variables = Variables(problem)
    block, reduced = variables.blocks[number], variables.costs.copy()
    reduced[block.fuel[:, 0]], reduced[block.supply[0, 0, 0]] = fuel_prices, supply_price
    reduced[block.arcs[0, 0]] -= credit
    prices = block.prices(reduced, np.zeros(variables.count, bool), (0, 1), 2 * (number == 0), 0.01)
    [bound], [best] = priced(block, prices, all_trees(block))
    return bound + credit, best + credit


@pytest.mark.parametrize(
    ("load_kw", "fuel_prices", "supply_price"),
    [(900, (0, 0), 0), (900, (60, 20), 0), (900, (300, 300), 50_000), (2300, (900, 500), 0), (2650, (900, 500), 1e4)],
    ids=["reverse flow", "priced fuel", "priced supply", "the voltage binds", "upgrades are needed"],
)
def test_the_best_circuit_of_feeders_is_found(load_kw, fuel_prices, supply_price):
    problem = fork(load_kw)

    def cost(stage, x):
        return 876_000 * stage.losses_mw[0] + fuel(x) @ fuel_prices + supply_price * stage.bought_mw[0]

    def margins(stage):
        state = stage.state
        loadings = [
            np.hypot(p, state.q_mvar[link])[0] / stage.plan.installed(link, 0).rating for link, p in state.p_mw.items()
        ]
        return [*(10 * (v[0] - 0.95) for v in state.voltage_pu.values()), *(1 - np.array(loadings))]

    least = least_by_scipy(problem, problem.assets.electricity.links[:2], cost, margins)
    bound, best = bound_of_the_fork(problem, 0, fuel_prices, supply_price, least)
    assert least * (1 - 1e-4) < bound <= best <= least * (1 + 1e-6) < math.inf


@pytest.mark.parametrize("values", [(10, 0), (30, 20), (20, 30), (200, 150)])
def test_the_best_deliveries_of_fuel_are_found(values):
    problem = fork(900)

    def margins(stage):
        loadings = [flow[0] / stage.plan.installed(pipe, 0).rating for pipe, flow in stage.state.flow_m3h.items()]
        return [*(p[0] - 2.5 for p in stage.state.pressure_bar_abs.values()), *(1 - np.array(loadings))]

    least = least_by_scipy(problem, problem.assets.gas.links[:1], lambda _, x: -fuel(x) @ values, margins)
    bound, best = bound_of_the_fork(problem, 1, -np.array(values))
    assert best == pytest.approx(least, rel=1e-4) and best - kernels.GOOD_ENOUGH * abs(best) - 0.01 < bound <= min(
        best, least + 0.01
    )


def random_blocks(seed):
    """Each block of a case with two generators, its trees, and a function that draws prices for it."""
    draft, rng = random_draft(seed, loads=5, stages=1, generators=2), np.random.default_rng(seed)
    problem = build_problem(draft.columns("buses", peak_kvar=[""] * 6).load(), "cpd")
    variables = Variables(problem)

    def prices(block):
        reduced = variables.costs + rng.normal(-1e4, 2e4, variables.count)
        reduced[block.supply] = rng.uniform(0, 3e4 if block.graph.sign > 0 else 20, block.supply.shape)
        reduced[block.supply[..., 1]] *= not block.encoded.is_gas
        reduced[block.fuel] = block.graph.sign * rng.uniform(0, 100, block.fuel.shape)
        return block.prices(reduced, np.zeros(variables.count, bool), (), int(block.graph.nodes["level"].sum()), 0.1)

    for block in variables.blocks:
        yield block, all_trees(block), partial(prices, block), variables.count


@pytest.mark.parametrize("seed", range(8))
def test_a_trees_bound_is_below_that_of_any_one_choice_of_its_types(seed):
    rng, compared = np.random.default_rng(seed), 0
    for block, trees, draw, _ in random_blocks(seed):
        for prices in (draw() for _ in range(5)):
            bounds, _ = priced(block, prices, trees)
            for _ in range(10):
                option = prices.option.copy()
                for arc in block.graph.arcs[::2]:
                    others = np.arange(arc["first"], arc["end"])
                    option[np.delete(others, rng.integers(len(others)))] = math.inf
                _, costs = priced(block, prices._replace(option=option), trees)
                assert (bounds <= costs + 0.1).all()
                compared += np.isfinite(costs).sum()
    assert compared > 50


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_that_is_carried_to_other_prices_stays_below_every_circuit(seed):
    compared = 0
    with ThreadPoolExecutor(1) as pool:
        for block, trees, draw, width in random_blocks(seed):
            pricer = Pricer(block, Shortlist.whole(trees), draw(), Workers(pool, 1, Budget.of(60)), width)
            for _ in range(8):
                pricer.price(draw(), math.inf)
                carried = pricer.shortlist(other := draw(), math.inf)
                _, best = priced(block, other, trees)
                assert (carried.bounds <= best[carried.chosen] + 0.1).all()
                assert np.isinf(np.delete(best, carried.chosen)).all()
                compared += np.isfinite(carried.bounds + best[carried.chosen]).sum()
    assert compared > 8


@pytest.mark.parametrize("load_kw", [20, 150, 500, 900])
def test_screening_charges_no_more_for_reverse_flows_than_the_best_dispatch_pays(load_kw):
    problem = fork(load_kw)
    variables, links = Variables(problem), problem.assets.electricity.links
    least = least_by_scipy(problem, links[:2], lambda stage, _: 876_000 * stage.losses_mw[0], lambda _: [])
    block, bound, losses = variables.blocks[0], np.zeros(1), np.zeros(1)
    prices = block.prices(variables.costs, np.zeros(variables.count, bool), (0, 1), 2, 0.01)
    work = new_workspace(block.graph, 2)
    kernels.screen_trees(block.graph, prices, all_trees(block), np.zeros(1, np.int32), work, bound, losses)
    assert -0.01 < bound[0] <= least + 0.01
