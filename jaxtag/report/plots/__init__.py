"""What each plot of a fit shows."""
