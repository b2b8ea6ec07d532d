"""Frames and sentences to text, plots, CSV and HTML."""
