"""Checking that a user's code is valid on the testbed's Python 3.10, whichever Python runs this.

In: source text. Out: its syntax tree, or a `RefusedError` that gives the line at fault.
"""

import ast
import io
import tokenize
from pathlib import Path

from submit.rules import RefusedError

# The later additions to the standard library that experiments are likeliest to use.
_NEWER_NAMES = {
    "datetime": {"UTC"},
    "enum": {"StrEnum", "ReprEnum"},
    "itertools": {"batched"},
    "math": {"cbrt", "exp2", "fma", "sumprod"},
    "typing": {"Self", "Never", "LiteralString", "NotRequired", "Required", "Unpack", "override"},
}


def parse(source: str, path: Path) -> ast.Module:
    """Return the source's syntax tree. Raises RefusedError unless it is valid Python 3.10."""
    try:
        tree = ast.parse(source, feature_version=(3, 10))
        problem = _newer_node(tree, source) or _newer_f_string(source)
    except SyntaxError as error:
        problem = error.lineno or 1, error.msg
    if problem:
        raise RefusedError(
            f"{path.name}, line {problem[0]}, is not valid Python 3.10: {problem[1]}",
            "rewrite that line; the testbed runs Python 3.10",
        )
    return tree


def _newer_node(tree: ast.Module, source: str) -> tuple[int, str] | None:
    """Return (line, reason) for a `*` syntax or a standard name newer than 3.10, or else None."""
    for node in ast.walk(tree):
        match node:
            case ast.Subscript(slice=ast.Tuple(elts=items) as index) if any(
                isinstance(item, ast.Starred) for item in items
            ) and not (ast.get_source_segment(source, index) or "").startswith("("):
                return node.lineno, "a * in an index needs parentheses around the index"
            case ast.arg(annotation=ast.Starred()):
                return node.lineno, "a * in an annotation came later"
            case ast.ImportFrom(module=str(module), names=aliases):
                for alias in aliases:
                    if alias.name in _NEWER_NAMES.get(module, ()):
                        return node.lineno, f"{module}.{alias.name} came later"
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                if name in _NEWER_NAMES.get(module, ()):
                    return node.lineno, f"{module}.{name} came later"
    return None


def _newer_f_string(source: str) -> tuple[int, str] | None:
    """Return (line, reason) for an f-string that needs Python 3.12, or else None.

    From 3.12 on, the parser accepts such f-strings whatever `feature_version` it is given.
    """
    quotes: list[str] = []
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        kind = tokenize.tok_name[token.type]
        if kind == "FSTRING_END":
            quotes.pop()
            continue
        if quotes and kind != "FSTRING_MIDDLE":
            reuses = any(quote in token.string for quote in quotes)
            breaks = kind == "COMMENT" or (kind == "NL" and len(quotes[0]) == 1)
            if reuses or breaks or "\\" in token.string:
                return token.start[0], "an f-string's {} holds its own quote, a \\ or a line break"
        if kind == "FSTRING_START":
            quotes.append(token.string.lstrip("fFrR"))
    return None
