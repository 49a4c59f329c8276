"""The most that is read. Each is far above real use, and is checked before the memory for it is taken."""

FILE_BYTES = 50_000_000
RESULT_BYTES = 500_000_000
UNPACKED_BYTES = 200_000_000
ROWS, COLUMNS = 100_000, 1000
SHEET_ROWS = 2**20
"""Of a sheet, empty ones included."""
STAGES, PERIODS = 100, 1440
LOADS = 20_000_000
"""Nodes × periods × stages."""
FAULTS = 100
"""Of one table. Any more are only counted."""
