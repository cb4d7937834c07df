"""A store as frames, arrays, plots and files."""
