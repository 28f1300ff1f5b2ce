"""The Gaussian model behind kriging and causal models, of which kriging has one variable."""
