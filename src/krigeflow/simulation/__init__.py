"""Measure how well the methods for totals work where the truth is known."""
