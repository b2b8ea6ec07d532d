"""Frames and sections to text, figures and pages. Nothing here knows of models."""
