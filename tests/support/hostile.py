"""A case whose every name is markup in some format."""

from hubplan.harness.suites import SHIPPED
from support.drafts import Draft
from support.runs import write_suite

CASE = '<script>alert(1)</script> $x$ "q"'
SUBSTATION, FEEDER, HUB = r"=S|<b>&\input{x}%", "007", "[h](http://h) *é* _1_"


def hostile_suite(folder):
    """hamlet with those names, in every scenario and two formulations."""
    draft = Draft.read(SHIPPED / "hamlet")
    draft.settings["name"] = CASE
    draft.tables["substations"][0]["substation"], draft.tables["hubs"][0]["hub"] = SUBSTATION, HUB
    draft.tables["feeders"][0]["feeder"] = FEEDER
    draft.write(folder / "case")
    run = {"case": "case", "start": "none", "threads": 1}
    runs = run | {"scenario": ["dp", "cpd", "ipdh"]}, run | {"scenario": "cpd", "formulation": "milp-paper"}
    return write_suite(folder / "suite.toml", *runs, more="paper = true")
