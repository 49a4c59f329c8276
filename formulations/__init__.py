"""How a case is solved, and how a plan is checked."""
