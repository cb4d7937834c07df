"""A store as frames, arrays and files."""
