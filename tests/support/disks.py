"""A disk that fills up, and what a folder holds afterwards."""

from contextlib import contextmanager

import pytest


@contextmanager
def full_disk(room):
    """The system refuses to write any file beyond `room` bytes. That holds for native code too."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    """Every file in and below the folder, hidden ones too."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
