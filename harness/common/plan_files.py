"""The names of the files that a solve or a verification writes beside its result."""

PLAN_PAGE, PLAN_CASE = "report.html", "result-case.json"
PLAN_FILES = (PLAN_PAGE, PLAN_CASE, "investments.csv", "flows.csv", "voltages.csv", "pressures.csv", "sources.csv")
