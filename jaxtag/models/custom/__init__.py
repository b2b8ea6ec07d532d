"""A likelihood that the user writes."""
