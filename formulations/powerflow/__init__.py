"""The verifier: exact AC load flow and gas flow. It works in physical units and shares no equation with a model."""
