"""What every command shares: how its arguments are split, and how an error becomes an exit status."""

import logging
import re
import sys
import traceback
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand, TyperOption

from hubplan.cases.errors import CaseError
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.signals import handling_stop_signals

SUCCESS, NEGATIVE, BAD_INPUT, FAILURE = range(4)
"""The exit statuses. NEGATIVE is for no feasible plan, a failed check or an interrupted run."""
FLAG = re.compile(r"-(?!\d*\.?\d+$)[^ =]+(=.*)?", re.DOTALL)
"""A negative number is a value, and so is a word with a space before any =."""


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A flag whose metavar ends in ... takes every value up to the next flag, and none takes a flag as its value.

        Typer can do neither, so it is given one --flag=value for each value, and then the positional arguments.
        """
        metavars = {p.opts[0]: p.metavar or "" for p in self.params if isinstance(p, TyperOption) and not p.is_flag}
        words, flags, positional = deque(args), list[str](), list[str]()
        while words and (word := words.popleft()) != "--":
            has_value = words and not FLAG.fullmatch(words[0])
            if word in ctx.help_option_names or (word in metavars and not has_value):
                return super().parse_args(ctx, [word])  # It prints the help, or says that a value is missing.
            if word in metavars:
                flags.append(f"{word}={words.popleft()}")
                while metavars[word].endswith("...") and words and not FLAG.fullmatch(words[0]):
                    flags.append(f"{word}={words.popleft()}")
            else:
                (flags if FLAG.fullmatch(word) else positional).append(word)
        return super().parse_args(ctx, [*flags, "--", *positional, *words])

    def invoke(self, ctx: Any) -> NoReturn:
        try:
            with handling_stop_signals(), _showing_warnings():
                status = super().invoke(ctx)
        except (CaseError, OptionError) as error:
            _fail(BAD_INPUT, "\n".join(f"error: {line}" for line in str(error).splitlines()))
        except KeyboardInterrupt:
            _fail(NEGATIVE, "Interrupted.")
        except BrokenPipeError:
            raise  # Typer exits with 1, silently.
        except OSError as error:
            _fail(FAILURE, f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        except Exception:
            _fail(FAILURE, f"{traceback.format_exc()}error: hubplan failed. This is a bug; please report it.")
        raise typer.Exit(status)


@contextmanager
def _showing_warnings() -> Iterator[None]:
    logger, handler = logging.getLogger("hubplan"), logging.StreamHandler(sys.stderr)
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _fail(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    """Reports a failed import as bad usage, with the extra to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise OptionError(f'{error.name} is not installed; in the checkout, run pip install ".[{extra}]"') from None
