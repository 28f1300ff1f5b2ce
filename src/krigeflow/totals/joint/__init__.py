"""Responses that a graph joins: one likelihood, and predictions from the plots of all."""
