"""Scripts for maintainers. None is installed."""
