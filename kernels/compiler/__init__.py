"""The decorators, their cache, and the random stream."""
