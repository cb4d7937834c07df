"""What to run: read, checked and settled once, before anything starts."""
