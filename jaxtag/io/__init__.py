"""One fit or many as versioned JSON, and back."""
