"""What a survey knows without a model: its zones, its design, and the classical estimators."""
