"""Why a case has no plan."""

import pytest

import hubplan
from support.drafts import one_line, with_gas

LEAST = "The least violation that would make a plan, even with every upgrade: stage 1, period day: "


@pytest.mark.parametrize(
    ("draft", "note"),
    [
        (
            one_line(buses=[("s", 0), ("a", 1), ("far", 1)]),
            "bus far has load, but no feeder can join it to a substation",
        ),
        (
            one_line(substations=[("S", "s", 1, "M", "N")], substation_types=[("M", 0.5), ("N", 0.8, "", 1)]),
            "stage 1, period day: the load is 1 MVA, and the substations can give 0.8 MVA at most, even with",
        ),
        (
            with_gas(city_gate_types=[("K", 400)]),
            "stage 1, period day: the load is 500 m³/h, and the city gates can give 400",
        ),
        # 1 MW through 6 Ω from 10 kV arrives at (1 + √0.76) / 2 pu. The existing 8 Ω would do worse, and cost less.
        (
            one_line(feeders=[("L", "s", "a", 1, "A", "B")], feeder_types=[("A", 5, 8, 0), ("B", 5, 6, 0, "", 1e7)]),
            LEAST + "bus a falls to 0.9359 pu, against a limit of 0.95.",
        ),
        # The cheapest plan within the relaxed limits would overload the substation too, but need not.
        (
            one_line(
                feeder_types=[("A", 0.5, 1, 0)],
                substations=[("S", "s", 1, "M", "N")],
                substation_types=[("M", 0.8), ("N", 2, "", 1e6)],
            ),
            LEAST + "feeder L carries 202.0% of its rating.",
        ),
        (with_gas(pipes=[("P", "g", "n", 8, "PE")]), LEAST + "gas node n falls to 2.3"),
    ],
    ids=range(6),
)
def test_infeasibility_is_explained(draft, note):
    result = hubplan.solve(draft.load())
    assert result.status == "infeasible" and len(result.notes) == 1 and result.notes[0].startswith(note)
