"""From settings and plots to an estimate: the likelihood, the dependence and the search."""
