"""What every layer shares: plans, results, time budgets and supervision."""
