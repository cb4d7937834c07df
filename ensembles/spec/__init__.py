"""What to run: read and checked once, before anything starts."""
