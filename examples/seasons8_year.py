"""Makes up the hourly year of the bundled case seasons8, and averages it into four seasons and two stress cases.

python examples/seasons8_year.py cases/data/seasons8
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEASONS = ("winter", "spring", "summer", "autumn")
PERIODS = {"night": 7, "morning": 3, "midday": 6, "evening": 8}
"""The hours of each, from midnight."""
PRICES = {"night": 70, "morning": 130, "midday": 90, "evening": 150}
SHAPES = ["solar", "heat_pump"]


def made_up_year() -> pd.DataFrame:
    rng, time = np.random.default_rng(8), pd.date_range("2030-01-01", periods=8760, freq="h")
    hour, day = time.hour.to_numpy() + 0.5, time.dayofyear.to_numpy() - 1
    winter = np.cos(2 * np.pi * (day - 15) / 365)
    weather = np.convolve(rng.normal(size=369), np.ones(5) / 5**0.5, "valid")[day]
    celsius = 10 - 9 * winter + 3 * weather - 3 * np.cos(2 * np.pi * (hour - 3) / 24)

    def peak_at(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2))

    activity = 0.45 + 0.3 * peak_at(10, 4) + 0.55 * peak_at(18.5, 3)
    heat = (2 + np.maximum(15 - celsius, 0)) * (0.75 + 0.25 * peak_at(7.5, 2.5) + 0.35 * peak_at(18.5, 3))
    sun = np.cos(2 * np.pi * (hour - 12.5) / 24) * 0.62 - 0.3 * np.cos(2 * np.pi * (day + 10) / 365)
    shapes = pd.DataFrame(
        {
            "electric": activity * (1 + 0.15 * winter) * np.where(time.dayofweek < 5, 1, 0.88),
            "heat": heat,
            "cooling": np.maximum(celsius - 18, 0),
            "solar": np.maximum(sun, 0) * rng.uniform(0.25, 1, 365)[day],
            "heat_pump": heat / (3 + 0.07 * celsius),  # The coefficient of performance falls in the cold.
        }
    )
    part = np.tile(np.repeat(list(PERIODS), list(PERIODS.values())), 365)
    year = (shapes / shapes.max()).round(3)
    year = year.assign(electricity_price_per_mwh=[PRICES[name] for name in part], gas_price_per_mwh=40)
    labels = time.strftime("%b %d %H:%M"), np.array(SEASONS)[time.month % 12 // 3], part
    return year.set_index(pd.MultiIndex.from_arrays(labels, names=["time", "day", "part"]))


def write_tables(year: pd.DataFrame, folder: Path) -> None:
    means = year.groupby(["day", "part"]).mean().round(3)
    periods = {
        f"{season} {part}": {"day": season, "hours": hours, **means.loc[season, part]}
        for season in SEASONS
        for part, hours in PERIODS.items()
    }
    days = (year.groupby("day").size() // 24)[list(SEASONS)].to_dict()
    for name, severity in (
        ("cold evening", year.electric + year.heat_pump),
        ("sunny noon", year.solar - year.electric),
    ):
        periods[name], days[name] = {"day": name, "hours": 1, **year.loc[severity.idxmax()]}, 0
    profiles = pd.DataFrame.from_dict(periods, orient="index").rename_axis("period")
    tables = {
        "series": year.droplevel(["day", "part"]),
        "profiles": profiles.drop(columns=SHAPES),
        "shapes": profiles[SHAPES],
        "days": pd.Series(days, name="days_per_year").rename_axis("day"),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    write_tables(made_up_year(), Path(sys.argv[1]))
