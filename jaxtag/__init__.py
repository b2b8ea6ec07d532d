"""Tag shedding, mortality and movement from fish tagging data."""
