"""Several responses of one survey: their graph, their parts and their ratios."""
