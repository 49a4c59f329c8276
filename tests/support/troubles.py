"""A plug-in whose formulations go wrong as a solver can. The tests install a copy of it."""

import ctypes
import json
import os
import signal
import time
from pathlib import Path

from hubplan import plugins


def after(trouble):
    def electricity(context, links):
        trouble()
        return plugins.branch_flow(context, links)

    return plugins.Formulation("", "approximation", "highs", plugins.TangentCurves, electricity, plugins.weymouth)


def hoard():
    held = b"x" * 900_000_000
    time.sleep(60)
    return held


def wait():
    """Say which process this is, and stay for as long as the folder has a file called hold."""
    folder = Path(os.environ["SIGNALS"])
    if (folder / "hold").exists():
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        (folder / f"{os.getpid()}.draft").write_text(json.dumps(cores))
        (folder / f"{os.getpid()}.draft").rename(folder / f"{os.getpid()}.pid")
    while (folder / "hold").exists():
        time.sleep(0.05)


HANGS = after(lambda: ctypes.PyDLL(None).sleep(600))  # It keeps the interpreter lock, as a solver might.
CRASHES = after(lambda: os.kill(os.getpid(), signal.SIGKILL))
RAISES = after(lambda: 1 / 0)
HOARDS = after(hoard)
WAITS = after(wait)
