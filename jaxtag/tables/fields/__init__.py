"""Cells to values: numbers, dates, periods, labels and outcomes."""
