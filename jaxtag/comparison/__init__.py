"""Tests and information criteria for fits of the same data."""
