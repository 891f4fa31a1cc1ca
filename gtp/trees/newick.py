"""Write trees as Newick text."""

import re
from collections.abc import Sequence

_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'":;,=\\]|^#""")


def quote(label: str) -> str:
    """A label as Newick must have it to read back unchanged."""
    return "'" + label.replace("'", "''") + "'" if _NEEDS_QUOTES.search(label) else label


def write_newick(root: int, children: Sequence[Sequence[int]], text: Sequence[str]) -> str:
    """A tree of any depth, where `text[node]` is all that follows the node's children."""
    pieces: list[str] = []
    stack: list[int | str] = [";", root]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif not children[item]:
            pieces.append(text[item])
        else:
            pieces.append("(")
            stack.append(")" + text[item])
            for child in reversed(children[item]):
                stack += child, ","
            stack.pop()
    return "".join(pieces)
