"""The sections of a report. Each yields blocks of plain text, tables and charts."""
