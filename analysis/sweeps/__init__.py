"""How outputs change over a sweep: means, scaling laws and sensitivity."""
