"""Trees from DendroPy objects, and back."""

import sys
from typing import Any

from gtp.trees.newick import quote, write_newick


def is_dendropy(value: object) -> bool:
    """Whether it is a `Tree` or a `TreeList`. Neither exists unless DendroPy is loaded."""
    module = sys.modules.get("dendropy")
    return module is not None and isinstance(value, module.Tree | module.TreeList)


def dendropy_newick(trees: Any) -> str:
    return "\n".join(map(_newick, trees if hasattr(trees, "append") else [trees]))


def _newick(tree: Any) -> str:
    nodes = list(tree.postorder_node_iter())
    number = {id(node): i for i, node in enumerate(nodes)}
    text = []
    for node in nodes:
        label = node.taxon.label if node.taxon else node.label
        length = "" if node.edge.length is None else f":{float(node.edge.length)!r}"
        text.append(quote("" if label is None else str(label)) + length)
    head = f"{quote(tree.label)}: " if tree.label else ""
    head += "" if tree.is_rooted is None else "[&R]" if tree.is_rooted else "[&U]"
    head += "" if tree.weight is None else f"[&W {float(tree.weight)!r}]"
    children = [[number[id(child)] for child in node.child_nodes()] for node in nodes]
    return head + write_newick(len(nodes) - 1, children, text)
