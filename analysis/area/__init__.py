"""Species-area relationships."""
