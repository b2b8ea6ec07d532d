"""Keywords and formulas to parameters."""
