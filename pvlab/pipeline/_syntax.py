"""What a piece of Python does and what it imports, read from its syntax tree without running it.

Only the standard library is used here, so that the hashes can be compared between bare interpreters.
"""

import ast
import hashlib
import re
from collections.abc import Iterator
from importlib.util import resolve_name
from typing import Any


def _is_docstring(node: Any) -> bool:
    """Return True for a string that stands alone as a statement, and therefore does nothing."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _f_string_pieces(node: Any) -> list[Any]:
    """List the characters and fields of an f-string. Each Python cuts its text into other parts."""
    if isinstance(node, ast.JoinedStr):
        return [piece for part in node.values for piece in _f_string_pieces(part)]
    if isinstance(node, ast.FormattedValue):
        return [(_plain(node.value), node.conversion, _f_string_pieces(node.format_spec))]
    return list(node.value) if node else []


def _plain(node: Any) -> Any:
    """Turn a syntax tree into nested lists that are the same on every Python, unlike `ast.dump`."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.JoinedStr):
        return _f_string_pieces(node)
    if not isinstance(node, ast.AST):
        return node
    # A newer Python adds fields for its new syntax, and leaves them empty in code that does not use it.
    fields = [(name, _plain(value)) for name, value in ast.iter_fields(node) if value not in (None, [])]
    return type(node).__name__, fields


def code_hash(tree: Any) -> str:
    """Return a hash that changes with the code, but not with its comments, docstrings or layout."""
    # `repr` would escape the characters that this Python's edition of Unicode does not know yet.
    return hashlib.sha256(ascii(_plain(tree)).encode()).hexdigest()[:16]


def imports(tree: ast.AST, package: str) -> Iterator[tuple[str, str]]:
    """Yield each name that an import binds, with the dotted name of what it imports, also in functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((alias.asname or alias.name, f"{module}.{alias.name}") for alias in node.names)


def _dotted(node: ast.AST) -> str:
    """Return a chain of attributes as it is written, such as ``pvlab.io.load``."""
    return (
        f"{_dotted(node.value)}.{node.attr}" if isinstance(node, ast.Attribute) else getattr(node, "id", "")
    )


def names_used(tree: ast.AST, package: str) -> set[str]:
    """Return the dotted names that the code imports or reaches through an import, such as ``pvlab.io.load``.

    A name that ends in ``*`` stands for everything in that package.
    """
    bound = list(imports(tree, package))
    names = {target for _, target in bound}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, _, rest = _dotted(node).partition(".")
            # `import pvlab.io` binds the name pvlab too, so the chain also counts as it is written.
            names |= {f"{first}.{rest}"} | {f"{target}.{rest}" for name, target in bound if name == first}
        elif isinstance(node, ast.Call) and node.args and _dotted(node.func).endswith("_module"):
            # This is import_module or run_module.
            # In import_module(f"pvlab.extraction.{name}"), the field may be any module of that package.
            names.add(re.sub(r"\{.*", "*", ast.unparse(node.args[0])).removeprefix("f").strip("'\""))
    return names
