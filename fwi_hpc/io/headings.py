"""The names and units of a table's columns, from the lines above its numbers.

A header need not be split as the rows are, so each line is split in every usual way. The reading
with a heading for each column and the most known names wins.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fwi_hpc.io.vocabulary import KNOWN_UNITS, is_known, unit_named

_BRACKETS = r"[(\[{<][^)\]}>]*[)\]}>]"
_NO_UNIT = {"", "-", "--", "na", "n/a", "none", "unitless"}
_MOST_LINES, _MOST_WORDS = 200, 3


class Heading(NamedTuple):
    name: str
    """In lower case, with _ between its words."""
    unit: str = ""


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def find_headings(
    above: list[Line], separator: str, width: int
) -> tuple[list[Heading], list[Line]]:
    """A heading for each column, or none; and the lines that went into none."""
    above = above[-_MOST_LINES:]
    units = {line: cells for line in above if (cells := _units(line, separator, width))}
    readings = [
        (sum(is_known(each.name) for each in found), line.number, -order, found, line)
        for line in above
        if line not in units
        for order, found in enumerate(_readings(line, separator, width))
    ]
    known, _, _, headings, header = max(readings, default=(0, 0, 0, [], None))
    used = [header]
    for line in above:
        follows = header is None or line.number > header.number
        if line in units and (follows or line.number == header.number - 1):  # type: ignore[union-attr]
            cells = units[line]
        elif follows and known and not line.is_comment:
            cells = next(_splits(line.text, separator))
        else:
            continue
        count = len(headings) or width
        # Between spaces, nothing shows which column has no unit.
        if len(cells) == count or (line in units and len(cells) < count and separator != " "):
            cells += [""] * (count - len(cells))
            headings = list(map(_continued, headings or [Heading("")] * count, cells))
            used.append(line)
    return headings, [line for line in above if line not in used]


def units_in(text: str) -> set[str]:
    """Those that a line speaks of. One behind a number, as in "every 4 ms", is no column's."""
    text = re.sub(r"\d\s*[^\W\d][\w/]*", "", text)
    words = re.findall(r"[^\W\d_]+(?:/[^\W\d_]+)?", text)
    return {unit_named(word) for word in words if word not in ("f", "F")} & KNOWN_UNITS


def _readings(line: Line, separator: str, width: int) -> Iterator[list[Heading]]:
    for order, cells in enumerate(_splits(line.text, separator)):
        if any(re.fullmatch(r"[-+.,\d]*\d", cell) for cell in cells) and order:
            continue  # a title, such as "Line 7"
        if any(re.match(rf"({_BRACKETS})?[,;|]|.*[,;|]$", cell) for cell in cells):
            continue  # cut beside the header's own separator
        with_units = _with_units(cells)
        for grouped in (_with_phrases(with_units), with_units, cells):
            if len(grouped) == width:
                yield [_heading(cell) for cell in grouped]
        # The last columns may be empty in most rows.
        if len(cells) > width and not order and separator != " " and not line.is_comment:
            yield [_heading(cell) for cell in cells]


def _splits(text: str, separator: str) -> Iterator[list[str]]:
    """By the rows' own separator first, and never within quotes or brackets."""
    text = re.sub(r"\s#(?=\W|$)", "", text.lstrip("#%!/~ "))
    for mark in dict.fromkeys((separator, "\t", ";", "|", ",", "  ", " ")):
        between = {" ": r"\s+", "  ": r"\s{2,}|\t"}.get(mark, re.escape(mark))
        cells, start = [], 0
        for found in re.finditer(rf'"[^"]*"|{_BRACKETS}|({between})', text):
            if found[1]:
                cells.append(text[start : found.start()])
                start = found.end()
        cells = [cell.strip().strip("\"'").strip() for cell in (*cells, text[start:])]
        while cells and not cells[-1]:
            cells.pop()
        yield [cell for cell in cells if cell] if mark.isspace() and mark != "\t" else cells


def _units(line: Line, separator: str, width: int) -> list[str] | None:
    """The cells of a row of units, which may hold some that are unknown, such as gAPI."""
    if any(map(is_known, re.findall(r"[^\W_]{2,}", line.text))):
        return None
    for order, cells in enumerate(_splits(line.text, separator)):
        others = [cell for cell in cells if unit_named(cell) not in KNOWN_UNITS]
        odd = (re.search(r"[\s,;|]|^\d+$", cell) or is_known(cell) for cell in others)
        fits = len(cells) <= width or (not order and separator != " ")
        if len(others) < len(cells) and fits and not any(odd):
            return cells
    return None


def _with_units(cells: list[str]) -> list[str]:
    """Joins "depth", "in" and "ft", or "vp" and "(m/s)"."""
    joined: list[str] = []
    for cell in cells:
        is_unit = unit_named(cell) in KNOWN_UNITS or re.fullmatch(_BRACKETS, cell)
        if joined and (is_unit or cell.lower() == "in"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _with_phrases(cells: list[str]) -> list[str]:
    """Joins "source" and "x"."""
    joined, first = [], 0
    while first < len(cells):
        counts = range(min(_MOST_WORDS, len(cells) - first), 1, -1)
        phrases = ((n, " ".join(cells[first : first + n])) for n in counts)
        known = (pair for pair in phrases if is_known(_heading(pair[1]).name))
        count, phrase = next(known, (1, cells[first]))
        joined.append(phrase)
        first += count
    return joined


def _heading(cell: str) -> Heading:
    cell = cell.strip().lower()
    if brackets := re.findall(_BRACKETS, cell):
        units = [unit_named(part) for text in brackets for part in text.split(",")]
        rest = _heading(re.sub(_BRACKETS, " ", cell))
        stated = rest.unit or next((u for u in units if u in KNOWN_UNITS), max(units))
        return Heading(rest.name, "" if stated in _NO_UNIT else stated)
    if not is_known(cell):
        for cut in range(1, min(len(cell), 60)):
            name, unit = re.sub(r"[\W_]in$", "", cell[:cut]), unit_named(cell[cut:].lstrip("_/,:-"))
            apart = not (cell[cut - 1].isalnum() and cell[cut].isalnum())
            joined = is_known(name) and len(name) > 1 and len(cell) - cut > 1  # as in DepthFt
            if unit in {*KNOWN_UNITS, "kms", "fts"} and (apart or joined):
                return Heading(plain(name), unit)
    return Heading(plain(cell))


def _continued(heading: Heading, cell: str) -> Heading:
    """A second row holds units, or the rest of the names."""
    longer = _heading(f"{heading.name} {cell}")
    if cell and longer.name != heading.name and is_known(longer.name):
        return Heading(longer.name, longer.unit or heading.unit)
    unit = unit_named(cell)
    return heading if unit in _NO_UNIT else heading._replace(unit=unit)


def plain(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_")
