"""How formulations are run and compared: the command line, suites and reports."""
