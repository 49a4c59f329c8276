"""Reports: what they say, as a document of plain text, and the formats that it is written in."""
