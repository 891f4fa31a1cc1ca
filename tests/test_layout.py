import ast
from pathlib import Path

import gtp

LAYERS = [
    {"errors", "cache"}, {"jit", "parallel"}, {"remote"}, {"workers"}, {"trees"},
    {"io", "moves", "simulate"}, {"costs"},
    {"search", "reconcile", "scorer", "api"}, {"report"}, {"cli"}, {"__init__", "__main__"},
]  # fmt: skip


def test_imports_point_one_way():
    level, package = (
        {name: i for i, layer in enumerate(LAYERS) for name in layer},
        Path(gtp.__file__).parent,
    )
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for parts in ((start + alias.name).split(".") for alias in node.names):
                    if parts[0] == "gtp" and parts[1] not in (own, "__version__"):
                        assert level[parts[1]] < level[own], f"{path} imports {parts[1]}"


def test_every_public_name_loads_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8")
    for name in gtp.__all__:
        assert getattr(gtp, name).__doc__ and name in manual
