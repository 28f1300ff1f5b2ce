"""From a study's settings and files to checked tables."""
