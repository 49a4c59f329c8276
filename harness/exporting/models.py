"""A formulation's monolithic model as a file for another solver."""

import errno
import os
import re
import shutil
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hubplan.cases.files import replacing
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.model import Label
from hubplan.formulations.solvers.scip import Scip

MAX_NAME_LENGTH = 200
LAST_LINES = {".mps": b"ENDATA", ".lp": b"end", ".cip": b"END"}


def write_model(spec: ModelSpec, path: Path, budget: Budget) -> ModelSize:
    """With every period, at the initial linearisation, and with its objective in the case's currency."""
    formulation = spec.formulation
    suffixes = (".mps", ".lp") if formulation.linear else (".cip",)
    if path.suffix not in suffixes:
        kind = "linear" if formulation.linear else "nonlinear"
        expected = f"a {' or '.join(suffixes)} file for the {kind} {formulation.name}"
        raise OptionError(f"model: expected {expected}, got {path.name}")
    model = define_problem(spec, budget).model
    columns, rows = _names(model.variable_labels), [f"r_{name}" for name in _names(model.row_labels)]
    with replacing(path) as draft, tempfile.TemporaryDirectory() as folder:
        written = Path(folder) / f"model{path.suffix}"  # The solvers cannot open every path that Python can.
        if formulation.linear:
            Highs(model, scale=1.0).write(str(written), columns, rows)
        else:
            Scip(model, columns, rows).write(str(written))
        _check_complete(written)
        shutil.copyfile(written, draft)
    return model.size


def _check_complete(path: Path) -> None:
    """Neither solver reports a failed write."""
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 100, 0))
        if file.read().splitlines()[-1:] != [LAST_LINES[path.suffix]]:
            raise OSError(errno.EIO, f"The solver wrote only part of the model (is {tempfile.gettempdir()} full?)")


def _names(labels: Sequence[Label]) -> list[str]:
    """Such as built.feeder_L3.B.stage1, in the characters that every format takes. A repeat is numbered."""
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        parts = (unicodedata.normalize("NFKD", str(part)).encode("ascii", "ignore").decode() for part in label)
        name = ".".join(re.sub(r"\W+", "_", part) for part in parts)[:MAX_NAME_LENGTH]
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names
