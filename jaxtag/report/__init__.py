"""All presentation: text, plots and HTML."""
