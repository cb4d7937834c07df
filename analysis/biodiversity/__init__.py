"""Diversity indices, rarefaction and beta diversity. The name `diversity` is the function's."""
