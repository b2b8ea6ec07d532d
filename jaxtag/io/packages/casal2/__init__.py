"""Casal2."""
