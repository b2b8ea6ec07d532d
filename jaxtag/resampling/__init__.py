"""Fits of drawn data: bootstraps and studies, their workers and their intervals."""
