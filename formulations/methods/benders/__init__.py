"""`benders`: decomposition by stage and by network."""
