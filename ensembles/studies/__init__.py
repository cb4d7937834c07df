"""Studies: specs, the estimates taken from their stores, and what those estimates bear on."""
