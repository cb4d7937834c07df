"""`ecosweep infer`: draws from priors, run into ordinary stores and compared with field data."""
