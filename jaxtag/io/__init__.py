"""Fits as versioned JSON, and back."""
