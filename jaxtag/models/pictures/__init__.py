"""What each built-in model's plots and reports show."""
