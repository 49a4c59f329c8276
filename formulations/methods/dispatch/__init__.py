"""Generator dispatch for a fixed plan: locally by SQP, or with a proved bound by SCIP."""
