"""Size limits on input. Each is far above real use, and is checked before the memory is allocated."""

FILE_BYTES = 50_000_000
SERIES_BYTES = 200_000_000
RESULT_BYTES = 500_000_000
UNPACKED_BYTES = 200_000_000
ROWS, COLUMNS = 100_000, 1000
TABLE_TOO_LARGE = f"expected up to {ROWS:,} rows and {COLUMNS:,} columns"
SHEET_ROWS = 2**20
"""Rows of a sheet, including empty ones."""
STAGES, PERIODS = 100, 1440
LOADS = 20_000_000
"""Nodes × periods × stages."""
FAULTS = 100
"""Faults listed for one table. The rest are only counted."""
