"""From the responses' separate draws to joint totals, with their parts and ratios."""
