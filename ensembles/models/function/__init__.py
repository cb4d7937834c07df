"""A user's Python code as a model: loaded, fingerprinted, sent and kept apart from other runs."""
