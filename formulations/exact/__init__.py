"""The true physics of a plan. It works in physical units and shares no equation with any formulation."""
