"""Writes reference.md from the docstrings of the public names: `python -m docs.reference`."""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_suffix(".md")
PACKAGES = ("shapes", "ecbf", "ecbf.robotarium", "ecbf.report", "submit")
_OPENING = """# Reference

The public names, from their docstrings. `python -m docs.reference` writes this page, and a test
checks that it is up to date.
"""


def call(name: str, function: Any) -> str:
    """The name with its arguments, and those defaults that are plain values."""
    words: list[str] = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        plain = isinstance(each.default, str | int | float | tuple | None)
        plain &= each.default != sys.executable
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        words += [f"{'**' * (each.kind is each.VAR_KEYWORD)}{each.name}{default}"] * (
            each.name != "self"
        )
    return f"{name}({', '.join(words)})"


def prose(docstring: str) -> str:
    """A docstring as Markdown: its lists of arguments become bullets, and the rest stays text."""
    text = re.sub(r"^(Args|Raises):\n", r"\1:\n\n", docstring, flags=re.M)
    text = re.sub(r"^(?: {4})?(\*{0,2}[a-z_]+(?:, \w+)*|\w+Error): ", r"- `\1`: ", text, flags=re.M)
    parts = re.sub(r"^ +", "  ", text, flags=re.M).split("`")
    parts[::2] = (re.sub(r"([*<$_])", r"\\\1", part) for part in parts[::2])
    return "`".join(parts)


def members(kind: type) -> Iterator[str]:
    """A bullet for each method, property and field that a class itself documents."""
    source = inspect.getsource(kind)
    for name, text in re.findall(r'^ +(?:self\.)?([a-z]\w*)(?::| =).*\n +"""(.*)"""', source, re.M):
        yield f"- `{name}`: {prose(text)}"
    for name, member in vars(kind).items():
        is_property = isinstance(member, property | cached_property)
        is_method = inspect.isroutine(getattr(kind, name, None)) and not is_property
        public = not name.startswith("_") or name == "__call__"
        if public and (is_property or is_method) and (text := getattr(kind, name).__doc__):
            shown = name if is_property else call(name, getattr(kind, name))
            yield f"- `{shown}`: {prose(text.splitlines()[0])}"


def page() -> str:
    """The whole text."""
    parts = [_OPENING]
    for package in PACKAGES:
        module = importlib.import_module(package)
        parts.append(f"## {package}\n\n{module.__doc__}\n")
        for name in module.__all__:
            if not callable(thing := getattr(module, name)):
                parts.append(
                    f"### {name}\n\n"
                    + ("The release." if name[0] == "_" else f"`{dict(thing)}`")
                    + "\n"
                )
                continue
            is_class = inspect.isclass(thing)
            is_error = is_class and issubclass(thing, BaseException)
            lines = [] if is_error else [f"    {call(name, thing)}\n"]
            lines += [f"{prose(inspect.getdoc(thing) or '')}\n"]
            if is_class and (bullets := list(members(thing))):
                lines += ["\n".join(bullets) + "\n"]
            parts.append("\n".join([f"### {name}\n", *lines]))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
