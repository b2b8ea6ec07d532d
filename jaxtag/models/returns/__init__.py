"""Mortality, catchability and movement from tag returns: the model and its fit."""
