"""Read a table of node ages."""

import csv
import re

from gtp.errors import InputError, show
from gtp.io.text import PathLike, display_name, read_lines

_AGE = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_AGE_HEADING = re.compile(r"(?i)(node.)?(ages?|times?|dates?|heights?|mya?|ma)\b.*")


def read_ages(path: PathLike, encoding: str | None = None) -> dict[str | tuple[str, ...], float]:
    """Each line has a node's name, or two species that it joins, and then its age."""
    name = display_name(path)
    ages: dict[str | tuple[str, ...], float] = {}
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path, encoding), 1)
        if line.strip(" \t,;") and not re.match(r'#|"?sep=.', line)
    ]
    delimiter = next((d for d in "\t;," if lines and d in lines[-1][1]), " ")
    rows = [(number, line, _cells(line, delimiter)) for number, line in lines]
    # Only a heading that says so is one: a first age that is no number must not pass for it.
    column = -1
    for start, (_, _, cells) in enumerate(rows[:5], 1):
        headings = [bool(_AGE_HEADING.fullmatch(cell)) for cell in cells]
        if len(cells) > 1 and any(headings) and not any(map(_AGE.fullmatch, cells)):
            rows, column = rows[start:], 0 if headings[0] else -1
            break
    for number, line, names in rows:
        text = names.pop(column) if names else ""
        if not names or not _AGE.fullmatch(text):
            raise InputError(
                f"{name}, line {number}: expected a node and then its age, a number of 0 or more "
                f"with a decimal point, or a heading with the word 'age', not {show(line)}"
            )
        if ages.setdefault(tuple(names), float(text)) != float(text):
            raise InputError(f"{name}, line {number}: {show(names[0])} has two different ages")
    if not ages:
        raise InputError(f"{name} gives no ages")
    return ages


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return list(filter(None, map(str.strip, cells)))
