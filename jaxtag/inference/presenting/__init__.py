"""Results as summaries, plots, reports and CSV files."""
