"""Cases to test with, and sources of expected values that do not use hubplan's own equations."""
