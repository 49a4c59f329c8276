"""Variable elimination, against enumeration."""

import itertools

import numpy as np
import pytest

from hubplan.formulations.methods.bounds.elimination import CostTable, minimise_sum


@pytest.mark.parametrize("seed", range(5))
def test_variable_elimination_finds_the_least_sum(seed):
    rng, sizes = np.random.default_rng(seed), {"a": 2, "b": 3, "c": 4, "d": 2}
    tables = [CostTable(tuple(own), rng.random([sizes[v] for v in own])) for own in ("ab", "cb", "dac", "d", "")]

    def total(chosen):
        return sum(table.costs[tuple(chosen[v] for v in table.variables)] for table in tables)

    every = (dict(zip(sizes, way, strict=True)) for way in itertools.product(*map(range, sizes.values())))
    least, chosen = minimise_sum(tables)
    assert [least, total(chosen)] == pytest.approx([min(map(total, every))] * 2)
