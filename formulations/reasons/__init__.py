"""Why a plan makes each investment, and what fails if nothing is done, by the exact verifier."""
