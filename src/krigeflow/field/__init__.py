"""A Gaussian field: where its rows lie, and the terms that add up to its covariance."""
