"""Checked input, and blocks of it. Internal: nothing here is part of the public API."""
