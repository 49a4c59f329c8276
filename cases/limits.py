"""Size limits on input. Each is far above real use, and is checked before the memory is allocated."""

FILE_BYTES = 50_000_000
SERIES_BYTES = 200_000_000
"""Of series.csv, and of a case's workbook, which may hold a series."""
RESULT_BYTES = 500_000_000
UNPACKED_BYTES, UNPACKED_CASE_BYTES = 200_000_000, 600_000_000
ROWS, COLUMNS, CELLS = 100_000, 1000, 10_000_000
STEPS = 366 * 24 * 12
"""Rows of a series: a leap year in steps of five minutes."""
SHEET_ROWS = 2**20
"""Rows of a sheet, including empty ones."""
STAGES = 100
PERIODS, ALL_PERIODS = 1440, 10_000
"""Of one day, and of all days together."""
LOADS = 20_000_000
"""Nodes × periods × stages."""
SERIES_LOADS = 100_000_000
"""Nodes × steps."""
FAULTS = 100
"""Faults listed for one table. The rest are only counted."""
