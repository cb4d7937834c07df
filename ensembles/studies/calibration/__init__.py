"""Every public estimator, given no options, against data whose truth is known."""
