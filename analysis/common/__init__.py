"""What all of the analysis shares: errors, the roles of columns, formats and the style of plots."""
