"""The lower level: each hub's owner minimises the bill of the year's mean day."""
