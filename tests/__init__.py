"""A regular package, so that no other project's stray `tests` can take its name."""
