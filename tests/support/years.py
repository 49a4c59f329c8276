"""Two-bus cases with a year of 365 steps, and their load flow by hand."""

import math

from support.drafts import one_line, with_gas

HUB_TYPE = {
    "type": "T",
    "transformer_efficiency": 1,
    "chp_electric_efficiency": 0.4,
    "chp_heat_efficiency": 0.4,
    "boiler_efficiency": 0.8,
    "absorption_cop": 1,
    "electric_chiller_cop": 3,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
    "standing_loss_per_hour": 0,
}


def voltage_kv(mw, ohm=1.0):
    """At the end of a resistance from 10 kV: V² − 10 V + R P = 0."""
    return 5 + math.sqrt(25 - ohm * mw)


def loss_mw(mw, ohm=1.0):
    return ohm * (mw / voltage_kv(mw, ohm)) ** 2


def column(usual, at=None, steps=365):
    """`at` has the other values, by step from 1."""
    return [(at or {}).get(step, usual) for step in range(1, steps + 1)]


def with_year(draft, steps=365, **columns):
    """A column that is left out is as in `one_line`'s day."""
    usual = {"electric": 1, "heat": 1, "electricity_price_per_mwh": 100}
    columns = {name: column(value, steps=steps) for name, value in usual.items()} | columns
    return draft.format_2().columns("series", time=[f"t{step + 1}" for step in range(steps)], **columns)


def peaky_line(at, **tables):
    """1 MW, but for these steps. The line keeps 0.95 pu up to 4.75 MW, and type B, at 50,000, up to 9.5 MW."""
    lines = {
        "feeders": [("L", "s", "a", 1, "A", "B")],
        "feeder_types": [("A", 8, 1, 0), ("B", 12, 0.5, 0, "", 50_000)],
        "substation_types": [("M", 20)],
    }
    return with_year(one_line(**lines | tables), electric=column(1, at))


def peaky_line_with_generator(at):
    """The line carries 3 MVA, and a generator of 2 MVA stands at its end."""
    draft = with_gas(feeder_types=[("A", 3, 1, 0)], generators=[("DG", "a", "n", "G")])
    return with_year(draft, electric=column(1, at))


def with_hub(**sizes):
    """It takes 1,000 kW and 1,200 kW of heat. Gas is cheap, so its CHP runs at 400 kW, on half of 2,000 kW of gas."""
    draft = with_gas(
        buses=[("s", 0), ("a", 0)],
        feeders=[("L", "s", "a", 1, "A", "B")],
        feeder_types=[("A", 2, 1, 0), ("B", 5, 1, 0, "", 50_000)],
    )
    hub = {"hub": "H", "bus": "a", "gas_node": "n", "hub_type": "T", "peak_electric_kw": 1000, "peak_heat_kw": 1200}
    hub |= {"peak_cooling_kw": 0, "transformer_kw": 4000, "chp_kw": 400, "boiler_kw": 2000, "chiller_kw": 0}
    draft.tables |= {"hubs": [hub | sizes], "hub_types": [HUB_TYPE]}
    return draft.columns("profiles", gas_price_per_mwh=[20])
