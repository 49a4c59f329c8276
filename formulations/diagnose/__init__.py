"""Why a case has no feasible plan."""
