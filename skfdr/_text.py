"""Showing a user's text where not every character may stand."""

import re

# Controls, halves of surrogate pairs and the two non-characters: XML forbids most, a terminal obeys
# some, and no font draws any.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: object, *, keep: str = "") -> str:
    """Spell out, as Python would, each character that cannot be shown and is not in `keep`."""
    return _UNPRINTABLE.sub(
        lambda own: own[0] if own[0] in keep else ascii(own[0])[1:-1], str(text)
    )
