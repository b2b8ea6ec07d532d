"""Analyses that fit several shedding models."""
