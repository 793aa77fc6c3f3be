"""Fails if a module of the package uses a private name that belongs to another.

A class may use what it inherits, through `self`, `cls` or `super()`.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "stanbat"
OPEN = {"_kernels", "_asdict", "_replace", "_exit"}  # the extension module, and Python's own


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in OPEN


def is_own(node: ast.expr) -> bool:
    return ast.unparse(node) in ("self", "cls", "super()", "type(self)")


def defined(tree: ast.Module) -> Iterator[str]:
    """The attributes of this module's classes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if is_own(node.value):
                yield node.attr
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.AnnAssign | ast.Assign):
                    yield ast.unparse(getattr(member, "target", None) or member.targets[0])


def trespasses(source: str) -> Iterator[tuple[int, str]]:
    tree = ast.parse(source)
    own = set(defined(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.lineno, a.name) for a in node.names if is_private(a.name))
        elif (
            isinstance(node, ast.Attribute)
            and is_private(node.attr)
            and not (is_own(node.value) or node.attr in own)
        ):
            yield node.lineno, ast.unparse(node)


if __name__ == "__main__":
    found = [
        f"{path.relative_to(PACKAGE.parent)}:{line}: {name} is private to another module"
        for path in sorted(PACKAGE.rglob("*.py"))
        for line, name in trespasses(path.read_text(encoding="utf-8"))
    ]
    sys.exit("\n".join(found) or None)
