"""What a user gives beside the case: options, overrides, and plans to verify, fix or start from."""
