"""The command line."""

from hubplan.harness.cli.app import main, run

__all__ = ["main", "run"]
