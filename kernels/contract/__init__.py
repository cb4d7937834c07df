"""What a model declares, and how it is found."""
