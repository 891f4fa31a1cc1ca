"""Users' text in XML and in figures."""

import re

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


def printable(text: str) -> str:
    """The text with the characters that XML cannot hold spelled out, as in \\x01."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
