"""The pooled abundance distribution of an ensemble."""
