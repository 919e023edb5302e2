"""Detecting the unit of length in a shape file's comments and headings.

In: lines of text. Out: a unit, but only where the words clearly state one.
"""

import re
from collections.abc import Iterable

from shapes.errors import ShapeError

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}  # metres per unit

_SPELLINGS = {
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "in": "in|inch(?:es)?",
    "ft": "ft|foot|feet",
}
# Units that are recognised only so that they can be refused.
_FOREIGN = (
    "px|pixels?|km|kilomet(?:er|re)s?|dm|decimet(?:er|re)s?|[uμ]m|yd|yards?|deg(?:rees?)?|cells?|pt"
)
_WORD = "|".join([*_SPELLINGS.values(), _FOREIGN])
_NOT_IN = rf"(?!in\b)(?:{_WORD})"  # "in" is a unit only where it cannot be a preposition
_STATEMENTS = re.compile(
    "|".join(
        [
            rf"\bunits?\b[\s\"',;]*(?:[:=]|are\b|is\b)?[\s\"',;]*(?:in\s+({_WORD})\b|({_WORD})\b(?!\s*/|(?<=in)\s+\w))",
            r"\bunits?[\"']?\s*[:=][\s\"',;]*(\S.*)",
            rf"\bin\s+({_NOT_IN})\b(?!\s*(?:/|per\b|\^))",
            rf"[(\[]\s*({_WORD})\s*[)\]]",
        ]
    ),
    re.I,
)


def named(word: str) -> str:
    """Return the abbreviation (m, cm, mm, in, ft) that a word spells, or the word in lower case."""
    word = word.strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), word)


def of_heading(heading: str) -> str | None:
    """Return the unit at the end of a column's heading, as in "x (cm)", "x_mm" or "x in inches"."""
    found = re.search(rf"[\s_/(\[-]({_WORD})\s*[)\]]?$", heading, re.I)
    return named(found[1]) if found else None


def stated(lines: Iterable[str], also: Iterable[str | None] = ()) -> str | None:
    """Return the one unit of length that the text `lines` state or `also` lists, or None.

    Raises ShapeError if they give different units.
    """
    found = [unit for unit in also if unit]
    for line in lines:
        found += [
            named(next(filter(None, match.groups()))) for match in _STATEMENTS.finditer(line[:500])
        ]
    if len(units := list(dict.fromkeys(found))) > 1:
        raise ShapeError(f"it states different units: {units[0]:.30} and {units[1]:.30}. Keep one")
    return units[0] if units else None
