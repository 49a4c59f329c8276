"""The arguments and flags that several commands take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hubplan.cases.loading import bundled_cases, load_case
from hubplan.cases.overrides import parse_overrides
from hubplan.cases.schema import Case
from hubplan.formulations.inputs.options import STARTS, Options, choices_of

if TYPE_CHECKING:
    from hubplan.formulations.inputs.what_if import WhatIf


def argument(metavar: str, text: str, completions: Sequence[str] = ()) -> Any:
    return typer.Argument(metavar=metavar, help=text, parser=str, autocompletion=lambda: completions)


def flag(metavar: str, text: str, parser: type = str, completions: Sequence[str] = (), name: str = "") -> Any:
    """Completions are only offered. The command checks the value, and reports every bad one together."""
    return typer.Option(*name.split(), metavar=metavar, help=text, parser=parser, autocompletion=lambda: completions)


def switch(name: str, text: str, callback: Callable[[bool], None] | None = None) -> Any:
    return typer.Option(name, help=text, callback=callback)


CASES = bundled_cases()
CaseArgument = Annotated[str, argument("CASE", f"a case folder, an .xlsx file, or one of {', '.join(CASES)}", CASES)]
SET_HELP = "override a setting, as in horizon.load_growth=0.08, or scale a column, as in buses.peak_kw.scale=1.2"
ForceFlag = Annotated[bool, switch("--force", "replace the case that is there")]
SetFlag = Annotated[list[str] | None, flag("KEY=VALUE", SET_HELP, name="--set")]
FixFlag = Annotated[str | None, flag("PLAN.json", "make this plan's investments, and no others")]
FIX_UNTIL_HELP = "hold the investments of --fix only up to this stage or year, and plan the later stages"
FixUntilFlag = Annotated[int | None, flag("STAGE", FIX_UNTIL_HELP, int)]


@dataclass(frozen=True)
class SolveFlags:
    """`start` is as it was typed, so it may be a path."""

    options: Options
    start: str
    overrides: list[str]
    fix: str | None
    fix_until: int | None

    def apply_to(self, source: str) -> tuple[Case, "WhatIf"]:
        """Loads the case, and applies --set, --fix, --fix-until and --start."""
        from hubplan.formulations.inputs.what_if import apply_what_if

        case, overrides = load_case(source), parse_overrides(self.overrides)
        return apply_what_if(case, self.options, overrides, self.fix, self.start, fix_until=self.fix_until)


def with_solve_flags(command: Callable[..., int], *, fixing: bool = True) -> Callable[..., int]:
    """Replaces the command's `flags` parameter by a flag for each field of `Options`, --set, and those for `fixing`."""

    @wraps(command)
    def gather(
        *, overrides: list[str] | None, fix: str | None = None, fix_until: int | None = None, **given: Any
    ) -> int:
        from hubplan.formulations.inputs.start import start_option

        chosen = {name: given.pop(name) for name in Options.model_fields}
        options = Options(**chosen | {"start": start_option(chosen["start"])})
        return command(flags=SolveFlags(options, chosen["start"], overrides or [], fix, fix_until), **given)

    added = [*map(_option_flag, Options.model_fields), ("overrides", SetFlag, None)]
    added += [("fix", FixFlag, None), ("fix_until", FixUntilFlag, None)] * fixing
    parameters = [parameter for name, parameter in signature(command).parameters.items() if name != "flags"]
    parameters += [Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind, default=d) for name, kind, d in added]
    gather.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    return gather


def _option_flag(name: str) -> tuple[str, object, object]:
    """The parameter's name, annotation and default."""
    field, choices = Options.model_fields[name], STARTS if name == "start" else choices_of(name)
    if field.annotation is bool:
        return name, Annotated[bool, switch(f"--{name.replace('_', '-')}", field.description or "")], False
    if field.default is None:
        return name, Annotated[float | None, flag("N", field.description or "", float)], None
    metavar, kind = "|".join(choices or ["N"]) + "|PLAN.json" * (name == "start"), type(field.default)
    return name, Annotated[kind, flag(metavar, field.description or "", kind, choices)], field.default
