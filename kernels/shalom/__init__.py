"""Body size and diversity in a patchy landscape: a calibrated reconstruction of Ziv's SHALOM."""
