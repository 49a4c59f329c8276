"""The formulations by name. Each is imported on first use, so listing them loads no solver."""

from dataclasses import replace
from functools import cache
from importlib import metadata
from operator import attrgetter
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.choices import OptionError

if TYPE_CHECKING:
    from hubplan.formulations.model.formulation import Formulation

BUILT_IN = {
    "milp": "milp:MILP",
    "minlp": "minlp:MINLP",
    "minlp-polar": "minlp_polar:MINLP_POLAR",
    "milp-paper": "milp_paper:MILP_PAPER",
}
"""The file in formulations/ that defines each, and its variable."""
ENTRY_POINT_GROUP = "hubplan.formulations"


def formulation_names() -> tuple[str, ...]:
    return tuple(BUILT_IN | plugin_entry_points())


@cache
def plugin_entry_points() -> dict[str, list[metadata.EntryPoint]]:
    """By name. A list has several entries if two packages use one name."""
    name = attrgetter("name")
    return grouped(sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=name), name)


def as_plugin(given: "Formulation") -> "Formulation":
    """An object that is passed to a solve. Its name is marked if an installed formulation has the same."""
    return replace(given, name=given.name + " (custom)" * (given.name in formulation_names()), tightened=False)


@cache
def formulation_named(name: str) -> "Formulation":
    """A plug-in takes the name of its entry point, and is always solved as it is stated."""
    from hubplan.formulations.model.formulation import Formulation

    if name in BUILT_IN:
        built_in: Formulation = resolve_name(f"{__package__}.formulations.{BUILT_IN[name]}")
        return built_in
    entry, *others = plugin_entry_points()[name]
    if others:
        packages = " and ".join(sorted(clashing.value for clashing in (entry, *others)))
        raise OptionError(f"formulation: {name} is offered by both {packages}; uninstall one")
    try:
        found = entry.load()
    except Exception as error:
        raise OptionError(f"formulation: {entry.value} cannot be loaded: {type(error).__name__}: {error}") from error
    if not isinstance(found, Formulation):
        raise OptionError(f"formulation: expected {entry.value} to be a Formulation, got {type(found).__name__}")
    return replace(found, name=name, tightened=False)
