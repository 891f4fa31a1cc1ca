"""Branch supports, wherever programs write them."""

import re

import numpy as np

from gtp.jit import Array
from gtp.trees.forest import LABEL_END, LENGTH, LENGTH_END, NODE_END, Forest

_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+"
_IN_LABEL = re.compile(rf"(?:.*/)?({_NUMBER})")
_IN_COMMENT = re.compile(rf"(?:^\[|:B=|[&,](?:prob|posterior|support)=)({_NUMBER})[\],:]")


def is_support(text: str) -> bool:
    """Whether an inner node's label, or its comment, gives the support of its branch."""
    return bool(_IN_LABEL.fullmatch(text) or _IN_COMMENT.search(text))


def read_supports(forest: Forest) -> tuple[Array, bool]:
    """Each node's support, or NaN, and whether any label has several, as IQ-TREE's `95/100`.

    Of several, the last counts: with IQ-TREE, that is the bootstrap.
    """
    inner = forest.degree > 1
    inner[forest.offsets[1:] - 1] = False
    nodes = np.flatnonzero(inner)
    labels = forest.labels(nodes)
    value = {
        text: float(m[1]) if (m := _IN_LABEL.fullmatch(text)) else np.nan for text in set(labels)
    }
    supports = np.full(len(inner), np.nan)
    supports[nodes] = list(map(value.__getitem__, labels))

    spans = forest.spans[nodes].astype(np.int64)
    around_length = (
        spans[:, LENGTH] - spans[:, LABEL_END] + spans[:, NODE_END] - spans[:, LENGTH_END]
    )
    commented = nodes[around_length > 3]
    for node, comment in zip(commented.tolist(), forest.comments(commented), strict=True):
        if match := _IN_COMMENT.search(comment):
            supports[node] = float(match[1])
    return supports, any("/" in text and not np.isnan(v) for text, v in value.items())


def support_scale(supports: Array) -> int | None:
    """1 or 100; None if there are no supports, or they are too large to be supports."""
    found = supports[~np.isnan(supports)]
    return None if not len(found) or found.max() > 100 else 1 if found.max() <= 1 else 100
