"""Where a store is kept: in a folder or on S3."""
