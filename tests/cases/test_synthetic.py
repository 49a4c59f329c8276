"""The cases that `hubplan new` writes."""

import pytest

import hubplan


def test_the_starter_is_commented_and_has_a_plan(tmp_path, run):
    assert run("new", tmp_path / "mine")[0] == 0
    assert "# a year: 0.071 is 7.1%" in (tmp_path / "mine" / "case.toml").read_text()
    assert (tmp_path / "mine" / "feeders.csv").read_text().startswith("# Corridors")
    assert hubplan.solve(tmp_path / "mine", time_limit=120).status == "certified"


@pytest.mark.parametrize(("loads", "stages"), [(1, 1), (13, 3), (300, 2)])
def test_a_synthetic_case_has_its_size_repeats_by_seed_and_can_be_served(tmp_path, run, loads, stages):
    cases = []
    for number, seed in enumerate((4, 4, 5)):
        run("new", tmp_path / str(number) / "case", "--loads", loads, "--stages", stages, "--seed", seed)
        cases.append(hubplan.load_case(tmp_path / str(number) / "case"))
    case = cases[0]
    assert case == cases[1] != cases[2] and sum(bool(bus.peak_kw) for bus in case.buses) == loads
    # The largest of everything, on the first corridor to each load.
    plan = {"scenario": "dp", "investments": [], "stages": [{"in_service": {}}] * stages}
    for kind, end in (("feeder", "to_bus"), ("pipe", "to_node"), ("substation", "bus"), ("city_gate", "gas_node")):
        first = {getattr(site, end): site for site in reversed(getattr(case, f"{kind}s"))}
        sites = [
            site
            for node, site in first.items()
            if not end.startswith("to") or node not in {s.bus for s in case.substations}
        ]
        plan["investments"] += [
            {"kind": kind, "site": s.name, "type": s.candidate_types[-1], "stage": 1} for s in sites
        ]
        plan["stages"][0]["in_service"][kind] = [site.name for site in sites]
    assert hubplan.verify(case, plan).exact.violations == ()
