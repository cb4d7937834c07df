"""What a run returned, as columns."""
