"""Branch and cut on HiGHS LPs. The caller keeps the open nodes, so a search can be resumed with other fixings."""
