import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from support.drafts import one_line
from support.runs import install

TROUBLES = ("hangs", "crashes", "raises", "hoards", "waits")


@pytest.fixture
def troubles(tmp_path):
    """The environment of a process that has the troubled formulations, beside a case called small."""
    one_line().write(tmp_path / "small")
    source = (Path(__file__).parents[1] / "support" / "troubles.py").read_text()
    (tmp_path / "signals").mkdir()
    installed = install(tmp_path / "site", "troubles", source, **{name: name.upper() for name in TROUBLES})
    return installed | {"SIGNALS": str(tmp_path / "signals")}


@pytest.fixture
def start():
    """Starts processes, and kills those that are left when the test ends."""
    with ExitStack() as stack:

        def popen(*arguments, **options):
            process = stack.enter_context(subprocess.Popen(list(map(str, arguments)), text=True, **options))
            stack.callback(process.kill)
            return process

        yield popen
