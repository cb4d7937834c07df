"""What the immigration models have in common: lifetime logs, censuses and growing buffers."""
