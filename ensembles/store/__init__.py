"""The zarr store: the only state that an ensemble has. `docs/store.md` gives the format."""
