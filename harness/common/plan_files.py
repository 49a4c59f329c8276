"""The names of the files that a solve writes beside its result."""

PLAN_PAGE = "report.html"
PLAN_FILES = (PLAN_PAGE, "investments.csv", "flows.csv", "voltages.csv", "pressures.csv", "sources.csv")
