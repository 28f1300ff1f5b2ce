"""Measure how well methods work where the truth is known."""
