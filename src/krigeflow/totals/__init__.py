"""Regional totals: the margins, the copula and its checks."""
