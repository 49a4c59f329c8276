from hubplan.harness.cli import run

run()
