"""Stock Synthesis, versions 3.30 and 3.24."""
