"""The paper's three scenarios. They have a module of their own so that the options need not import NumPy."""

from typing import Literal

Scenario = Literal["dp", "cpd", "ipdh"]
