"""One figure of a sweep."""
