"""Timings for pytest-benchmark to report. Nothing here passes or fails on time."""

import hubplan
from support.plans import forest_plan


def test_verifying_grid54(benchmark):
    case = hubplan.load_case("grid54")
    result = benchmark.pedantic(hubplan.verify, (case, forest_plan(case)), rounds=10, warmup_rounds=1)
    assert [len(stage.exact.voltage_pu) for stage in result.stages] == [54, 54]
