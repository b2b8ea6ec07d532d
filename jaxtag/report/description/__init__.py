"""Each model and its data, in sentences."""
