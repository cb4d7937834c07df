"""Power-law tails and censored lifetimes."""
