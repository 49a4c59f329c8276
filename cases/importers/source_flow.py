"""The load flow of a file's network by its own tool's rules. It gives the set points, and checks the import."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Branch = tuple[str, Any]
"""A table, "line" or "trafo", and a row's index."""


@dataclass(frozen=True)
class SourceFlow:
    """Power is in MVA. If there is no solution, all but `tool` is empty."""

    tool: str
    voltages: Mapping[Any, float] = field(default_factory=dict)
    """Of the buses that have a supply."""
    loads: Mapping[Any, complex] = field(default_factory=dict)
    """What is served at each bus, less its in-feed."""
    grids: Mapping[Any, complex] = field(default_factory=dict)
    """What external grids supply at each bus."""
    inflows: Mapping[Branch, Mapping[Any, complex]] = field(default_factory=dict)
    """What enters each branch, from each of its two buses."""
    loadings: Mapping[Branch, float] = field(default_factory=dict)
    """The apparent power at a branch's more loaded end, as a share of its limit in the file."""
