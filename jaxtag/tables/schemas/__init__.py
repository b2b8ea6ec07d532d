"""Each kind of table, and the checks between tables."""
