"""The options of a solve, and what each formulation says that it supports."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import hubplan
from hubplan.formulations.core.choices import NotOffered
from hubplan.formulations.inputs import options
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.model.formulations.milp_paper import MILP_PAPER


def test_the_python_call_has_every_option_with_its_default():
    parameters = inspect.signature(hubplan.solve).parameters.values()
    keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    defaults = {name: field.default for name, field in Options.model_fields.items()}
    assert keywords == defaults | dict.fromkeys(("set", "fix", "fix_until", "out"))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"gap": float("nan")}, "gap: expected a number from 0 to 0.99, got nan"),
        ({"threads": 1.5}, "threads: expected a whole number from 1 to 256, got 1.5"),
        ({"seed": True}, "seed: expected a whole number from 0 to 2,147,483,647, got True"),
        ({"time_limit": "60"}, "time-limit: expected a number from 0 to 1,000,000,000, got '60'"),
        ({"scenario": None}, "scenario: expected one of dp, cpd, ipdh, got None"),
        ({"formulation": "minpl"}, "did you mean 'minlp'"),
        ({"gap": 1, "segments": 0}, "got 1\nsegments: expected"),
    ],
)
def test_a_bad_option_is_a_value_error(option, message):
    with pytest.raises(ValueError, match=message):
        hubplan.solve("town5", **option)


def test_numpy_values_are_taken_and_stored_as_plain_ones():
    chosen = Options(threads=np.int64(3), gap=np.float32(0.5), time_limit=60, scenario=np.str_("dp")).model_dump()
    assert [repr(chosen[name]) for name in ("threads", "gap", "time_limit", "scenario")] == ["3", "0.5", "60.0", "'dp'"]


def offered(formulation, **chosen):
    """The methods that the options accept, with the one that auto picks first, unless the case decides that."""
    found = []
    for method in ("auto", "benders", "monolithic", "benders-classic", "branch-and-price"):
        try:
            found.append(Options(formulation=formulation, method=method, **chosen).method)
        except NotOffered:
            continue
    return " ".join(dict.fromkeys(found))


ALL = "benders monolithic benders-classic"


@pytest.mark.parametrize(
    ("formulation", "radial", "meshed_pipes", "meshed_feeders"),
    [
        ("milp", f"auto {ALL} branch-and-price", "monolithic benders-classic", "monolithic benders-classic"),
        ("minlp", "benders monolithic", "monolithic", ""),
        ("minlp-polar", "benders monolithic", "monolithic", "monolithic"),
        ("milp-paper", ALL, ALL, ALL),
        ("misocp", "monolithic", "", ""),
    ],
)
def test_the_methods_on_offer(formulation, radial, meshed_pipes, meshed_feeders):
    assert offered(formulation) == radial
    assert offered(formulation, gas_topology="meshed") == meshed_pipes
    assert offered(formulation, topology="meshed") == meshed_feeders


def test_the_offer_follows_what_the_formulation_declares(monkeypatch):
    declared = replace(MILP_PAPER, methods=("benders-classic", "monolithic"), gas_topologies=("radial",))
    monkeypatch.setattr(options, "formulation_named", lambda _: declared)
    assert offered("milp") == offered("milp", topology="meshed") == "benders-classic monolithic"
    assert offered("milp", gas_topology="meshed") == ""


@pytest.mark.parametrize("field", [{"methods": ("bender",)}, {"methods": ()}, {"topologies": "radial"}])
def test_a_formulation_that_declares_an_unknown_capability_is_refused(field):
    with pytest.raises(ValueError, match="expected"):
        replace(MILP_PAPER, **field)
