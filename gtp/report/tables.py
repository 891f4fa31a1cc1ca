"""Tab-separated tables in which text stays text."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|'")
_NEEDS_QUOTES = re.compile(r'["\t\n\r]')


def cell(value: Any) -> str:
    """A value as a table has it. Text that a spreadsheet would run gets a leading apostrophe."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.14g}"
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if _FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def line(values: Iterable[Any]) -> str:
    return "\t".join(map(cell, values))


def table(rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """A header from the first row's keys, then the rows."""
    for number, row in enumerate(rows):
        if number == 0:
            yield line(row)
        yield line(row.values())
