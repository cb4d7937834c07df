"""What users call: `run`, `open`, `simulate`, `replay` and `Results`."""
