"""The permutation distribution of a correlation, without permuting: the work behind "auto"."""
