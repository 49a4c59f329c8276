"""The bundled case of format 2 agrees with its own year."""

import runpy

import numpy as np
import pytest

import hubplan
from hubplan.cases.loading import BUNDLED
from hubplan.cases.periods import PRICES, profile, shapes_of, weighted_hours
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
