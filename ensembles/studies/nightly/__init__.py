"""The nightly regression: tonight's estimates against our own baselines."""
