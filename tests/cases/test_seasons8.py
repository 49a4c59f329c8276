"""The bundled case of format 2 agrees with its own year."""

import runpy

import numpy as np
import pytest

import hubplan
from hubplan.cases.loading import BUNDLED
from hubplan.cases.periods import profile, shapes_of, weighted_hours
from hubplan.cases.schema import PRICES
from support.plans import stated
from support.runs import ROOT


def test_its_typical_days_have_the_means_of_its_series():
    case = hubplan.load_case("seasons8")
    columns = shapes_of(case) | {name: profile(case.profiles, name) for name in PRICES}
    typical = {name: weighted_hours(case) @ values / 24 for name, values in columns.items()}
    assert typical == pytest.approx({column.name: np.mean(column.values) for column in case.series.columns}, abs=5e-4)


def test_its_script_writes_its_tables(tmp_path):
    script = runpy.run_path(ROOT / "examples" / "seasons8_year.py")
    script["write_tables"](script["made_up_year"](), tmp_path)
    names = ("series.csv", "profiles.csv", "shapes.csv", "days.csv")
    assert [name for name in names if (tmp_path / name).read_text() != (BUNDLED / "seasons8" / name).read_text()] == []


def test_a_plan_holds_all_year_and_its_last_cable_is_for_the_sun():
    case, cables = hubplan.load_case("seasons8"), [("feeder", name, "cable240", 2) for name in ("L3", "L5", "L8")]
    gas = {"pipe": [pipe.name for pipe in case.pipes], "city_gate": ["CG1"], "substation": ["S1"]}
    radial = ["L1", "L2", "L3", "L5", "L7", "L8", "L9"]
    stages = {"stages": [{"in_service": {"feeder": [*radial, tie], **gas}} for tie in ("L4", "L6", "L6")]}
    whole, short = (
        hubplan.verify(case, stated(investments=[("substation", "S1", "T16", 3), *built]) | stages)
        for built in (cables, cables[:-1])
    )
    assert whole.status == "feasible" and [stage.year.steps for stage in whole.stages] == [8760] * 3
    worst = short.stages[2].year.worst
    assert (worst.violation.name, worst.violation.limit) == ("8", 1.05) and worst.time.endswith("12:00")
