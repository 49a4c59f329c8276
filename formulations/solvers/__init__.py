"""The only place that knows Pyomo, and SCIP's and HiGHS's options and statuses."""
