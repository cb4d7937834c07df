"""What several models have in common: censuses, lifetime logs, matrices and limits on rows."""
