"""What every layer may use: limits, wording, progress, and writing a file whole."""
