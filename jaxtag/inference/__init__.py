"""One fit, with its uncertainty and its diagnostics."""
