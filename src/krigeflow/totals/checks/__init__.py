"""Checks of a fitted copula, which end in a verdict in plain words."""
