"""The records that every other layer builds or reads."""
