"""Cases with failure rates and customers."""

import random

from support.drafts import one_line


def with_failures(draft, rate=0.1, repair_hours=5):
    """Every type fails alike, and a bus has a customer for every 10 kW."""
    types, buses = draft.tables["feeder_types"], draft.tables["buses"]
    draft.columns("feeder_types", failures_per_km_year=[rate] * len(types), repair_hours=[repair_hours] * len(types))
    return draft.format_2().columns("buses", customers=[round(float(bus["peak_kw"]) / 10) for bus in buses])


def ring(tie=("A",), **tables):
    """Two circuits, s-a-b and s-c, and a tie from b to c. The feeders have 1, 2, 3 and 4 km, and 0.1 Ω a km.

    The loads are 1,000, 500 and 500 kW at the peak, and 75% of that on average.
    """
    defaults = {
        "profiles": [("night", 12, 0.5, 1, 0), ("day", 12, 1, 1, 0)],
        "buses": [("s", 0), ("a", 1000), ("b", 500), ("c", 500)],
        "feeders": [
            ("sa", "s", "a", 1, "A"),
            ("ab", "a", "b", 2, "A"),
            ("sc", "s", "c", 3, "A"),
            ("bc", "b", "c", 4, *tie),
        ],
        "feeder_types": [("A", 5, 0.1, 0, 1000, 1000)],
    }
    return with_failures(one_line(**defaults | tables))


def random_rings(seed, loads=6, ties=3, stages=1):
    """A random tree of existing feeders, and ties that stand or may be built. Ratings and voltages limit transfers."""
    rng = random.Random(seed)
    buses = [f"b{index}" for index in range(loads + 1)]
    pairs = [(rng.choice([buses[0], *buses[max(i - 2, 0) : i]]), bus) for i, bus in enumerate(buses) if i]
    leaves = [bus for bus in buses[1:] if bus not in dict(pairs)]
    feeders = [(f"L{i}", *pair, rng.randint(1, 3), "A", rng.choice(["", "B"])) for i, pair in enumerate(pairs)]
    for index in range(ties):
        one = leaves[index % len(leaves)]
        other = rng.choice([bus for bus in buses if bus != one])
        feeders.append((f"T{index}", one, other, rng.randint(1, 4), *rng.choice([("A", ""), ("", "A|B"), ("", "A")])))
    draft = one_line(
        profiles=[("night", 12, 0.5, 1, 20), ("day", 12, 1, 1, 40)],
        buses=[(buses[0], 0)] + [(bus, 100 * rng.randint(1, 3600 // 100 // loads + 2)) for bus in buses[1:]],
        feeders=feeders,
        feeder_types=[("A", 2, 0.4, 0.3, 10_000, ""), ("B", 5, 0.15, 0.3, 18_000, 15_000)],
        substations=[("S", buses[0], 1.03, "M")],
    )
    draft.settings["electricity"]["power_factor"] = 0.95
    draft.settings["horizon"] |= {"stages": stages, "discount_rate": 0.1, "load_growth": 0.1 * (stages > 1)}
    return with_failures(draft).columns("feeder_types", c_nf_per_km=[200, 300])
