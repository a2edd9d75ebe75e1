"""Tables of numbers as people save them: any separator, decimal commas, titles and units."""

import csv
import logging
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.headings import Line, find_headings, units_in
from fwi_hpc.io.text import LONG_TEXT, read_text
from fwi_hpc.io.vocabulary import UNITS, factor, folded, is_known

log = logging.getLogger("fwi_hpc")

_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(
    r"[-+−]?(\d{1,3}([ \xa0\u202f'’.,]\d{3})+([.,]\d+)?|\d+([.,]\d*)?|[.,]\d+)([eEdD][-+−]?\d+)?"
)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_TIDY = str.maketrans("−dD", "-ee", " \xa0\u202f'’")
# A spreadsheet's errors, such as #DIV/0!, are cells and not comments.
_HASH = r"#(?![A-Z][A-Z/0]+[!?]|N/A)"
_COMMENT, _REMARK = re.compile(rf"\s*({_HASH}|[%!]|//|```)"), re.compile(rf"\s{_HASH}.*")
_SEPARATORS = ("\t", ";", "|", ",", " ")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: tuple[str, ...]
    """In lower case and without units; empty if the table has no header."""
    units: tuple[str, ...]
    rows: list[list[str]]
    lines: Array
    """The line of the file that holds each row."""
    separator: str
    remarks: list[Line]
    """The lines above the numbers that are no header."""
    assumed: bool = False
    """Whether the names are not the file's own."""
    _read: set[int] = field(default_factory=set)

    @classmethod
    def of(
        cls,
        path: Path,
        columns: dict[str, Array],
        lines: Array,
        units: dict[str, str] | None = None,
    ) -> "Table":
        """For numbers that the file at `path` holds in another form."""
        rows = np.column_stack(list(columns.values())).astype(str).tolist()
        stated = tuple((units or {}).get(name, "") for name in columns)
        return cls(path, tuple(columns), stated, rows, lines, ",", [])

    def named(self, names: tuple[str, ...]) -> "Table":
        return replace(self, names=names, assumed=True)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def has(self, *aliases: str) -> bool:
        return self._find(aliases) is not None

    def column(
        self,
        *aliases: str,
        position: int | None = None,
        unit: str | None = None,
        blank: bool = False,
    ) -> Array:
        """The column of that name or, with no header, at `position`, converted to `unit`.

        An empty cell is NaN if `blank` allows it.
        """
        place = self._find(aliases) if self.names else position
        if place is None or place >= self.width:
            found = ", ".join(self.names) or f"{self.width} unnamed"
            raise InputError(
                f"{self.path}: no column '{aliases[0]}' among its columns ({found}); "
                "add it, and name the columns in a row above the numbers"
            )
        return self.at(place, aliases[0], unit, blank)

    def at(self, place: int, name: str, unit: str | None = None, blank: bool = False) -> Array:
        """The column at that place, whatever it is called. `name` is what it is taken for."""
        scale = self._scale(place, name, unit) if unit else 1.0
        self._read.add(place)
        return scale * self._numbers([row[place] for row in self.rows], blank)

    def unit_of(self, *aliases: str) -> str:
        place = self._find(aliases)
        return "" if place is None else self.units[place]

    def pair(
        self, first: tuple[str, ...], second: tuple[str, ...], units: tuple[str | None, str | None]
    ) -> tuple[Array, Array]:
        """Two columns by their aliases or, in a table of just two, by their order."""
        if self.width != 2:
            if not self.names:
                raise InputError(
                    f"{self.path}: it has {self.width} unnamed columns; keep two, or name them "
                    f"'{first[0]}' and '{second[0]}' in a row above the numbers"
                )
            found = self.column(*first, unit=units[0]), self.column(*second, unit=units[1])
            self.warn_of_unused()
            return found
        places = (1, 0) if self._find(first) == 1 or self._find(second) == 0 else (0, 1)
        strange = [
            self.names[place]
            for place, aliases in zip(places, (first, second), strict=True)
            if self.names and self._find(aliases) != place
        ]
        order = [(first[0], units[0]), (second[0], units[1])][:: 1 - 2 * places[0]]
        wanted = " and ".join(f"'{name}'" for name, _ in order)
        if self.names != ("x", "y") and (other := next(filter(is_known, strange), None)):
            raise InputError(
                f"{self.path}: it has a column '{other}', where {wanted} are needed; convert it, "
                "or correct its name"
            )
        if strange or not self.names:
            self.warn_of_order(order)
        return self.at(places[0], first[0], units[0]), self.at(places[1], second[0], units[1])

    def warn_of_order(self, columns: list[tuple[str, str | None]]) -> None:
        """Says that columns are taken for these names and units, if that passes over words."""
        unheard = [
            line
            for line in self.remarks
            if re.search(r"[^\W\d]", line.text.removeprefix("sep="))
            and (not line.is_comment or any(map(is_known, re.findall(r"\w\w+", line.text))))
        ]
        if not (self.names or unheard):
            return
        lost = ", ".join(self.names) or unheard[-1].text.strip()[:80]
        taken = (
            f"{name} ({stated or unit})" if unit else name
            for (name, unit), stated in zip(columns, self.units, strict=True)
        )
        log.warning(
            f"{self.path}: '{lost}' is not understood as its header, so the columns are read as "
            f"{', '.join(taken)}; head them so to confirm it"
        )

    def unused(self, *expected: str) -> list[str]:
        """The columns that hold something and were not read, but for those that are `expected`."""
        spared = set(map(folded, expected))
        return [
            name or f"number {place + 1}"
            for place, name in enumerate(self.names)
            if place not in self._read
            and folded(name) not in spared
            and any(row[place] for row in self.rows)
        ]

    def warn_of_unused(self, *expected: str) -> None:
        if unused := self.unused(*expected):
            read = ", ".join(self.names[place] for place in sorted(self._read))
            log.warning(f"{self.path}: only {read} are read, and not {', '.join(unused)}")

    def _find(self, aliases: tuple[str, ...]) -> int | None:
        names = list(map(folded, self.names))
        for alias in aliases:
            if names.count(folded(alias)) > 1:
                raise InputError(f"{self.path}: two columns are named '{alias}'; remove one")
            if folded(alias) in names:
                return names.index(folded(alias))
        return None

    def _scale(self, place: int, name: str, unit: str) -> float:
        """A unit that only a title speaks of is not applied, as it may be another column's."""
        kind = next(kind for kind in UNITS.values() if unit in kind)
        if stated := self.units[place]:
            if (scale := factor(stated, unit)) is None:
                raise InputError(
                    f"{self.path}: column '{name}' is in '{stated}'; "
                    f"give it in one of {', '.join(kind)}"
                )
            return scale
        for line in self.remarks:
            spoken = units_in(line.text) & kind.keys()
            if spoken and unit not in spoken:
                doubt = (
                    f"{self.path}, line {line.number}: it speaks of {min(spoken)}, but the column "
                    f"'{name}' states no unit; head it '{name} ({min(spoken)})', if that is right"
                )
                if not line.is_comment and (self.assumed or not self.names):
                    raise InputError(doubt)
                log.warning(f"{doubt}. It is read in {unit}")
                break
        return 1.0

    def _numbers(self, cells: list[str], blank: bool) -> Array:
        if self._decimal_mark == ".":
            with suppress(ValueError):  # plain numbers, which NumPy reads much faster
                if np.isfinite(values := np.array(cells, float)).all():
                    return values
        lines = self.lines.tolist()
        return np.array([self._number(*cell, blank) for cell in zip(cells, lines, strict=True)])

    def _number(self, cell: str, line: int, blank: bool) -> float:
        if blank and cell.lower() in _BLANKS:
            return np.nan
        if _NUMBER.fullmatch(cell):
            grouping = "." if self._decimal_mark == "," else ","
            if grouping not in cell or re.fullmatch(
                rf"[^.,]*(\{grouping}\d{{3}})+([.,]\d+)?", cell
            ):
                value = float(cell.translate(_TIDY).replace(grouping, "").replace(",", "."))
                if abs(value) < np.inf:
                    return value
        found = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
        raise InputError(f"{self.path}, line {line}: {found}; correct it or remove the line")

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark of the first number that leaves no doubt, which 1,500 and 1.500 do."""
        doubtful = None
        for row, line in zip(self.rows, self.lines.tolist(), strict=True):
            for cell in row:
                if ("." in cell or "," in cell) and _NUMBER.fullmatch(cell):
                    marks = re.findall(r"[.,]", cell)
                    if len(marks) > 1 and len(set(marks)) == 1:
                        return "." if marks[0] == "," else ","
                    if not _GROUPED.fullmatch(cell):
                        return marks[-1]
                    if "," in cell:
                        doubtful = doubtful or (cell, line)
        if doubtful and self.separator != ";":
            raise InputError(
                f"{self.path}, line {doubtful[1]}: the comma in '{doubtful[0]}' may mark decimals "
                "or thousands; write decimals with a point, and thousands with no mark"
            )
        return "," if doubtful else "."


def read_table(path: PathLike, limit: int = LONG_TEXT) -> Table:
    """Reads the rows of numbers, and the column names above them if there are any."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, limit).split("\n"), start=1)
        if line.strip(' \t;,|"\xa0-=')
    ]
    body = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in body[-200:]]
    separator = max(_SEPARATORS, key=lambda separator: _fitness(sample, separator))
    first = _first_row([line for _, line in body], sample, separator)
    if first is None:
        raise InputError(f"{path}: holds no rows of numbers; check the path and the file")
    above = [
        Line(n, normalize("NFKC", text), bool(_COMMENT.match(text)))
        for n, text in lines
        if n < body[first][0]
    ]
    if separator == "," and _is_one_column(above, [line for _, line in body[first:][-200:]]):
        separator = ";"
    rows = [_split(line, separator) for _, line in body[first:]]
    width = Counter(map(_filled, rows[:1000])).most_common(1)[0][0]
    header, remarks = find_headings(above, separator, width)
    width = len(header) or width
    for row, (number, _) in zip(rows, body[first:], strict=True):
        if len(row) == width:
            continue
        if _filled(row) > width or (separator == " " and len(row) < width):
            raise InputError(
                f"{path}, line {number}: {_filled(row)} values where the table has {width} "
                "columns; correct the line"
            )
        row[:] = row[:width] + [""] * (width - len(row))
    return Table(
        Path(path),
        names=tuple(name for name, _ in header) if any(name for name, _ in header) else (),
        units=tuple(unit for _, unit in header) or ("",) * width,
        rows=rows,
        lines=np.array([number for number, _ in body[first:]]),
        separator=separator,
        remarks=remarks,
    )


def _split(line: str, separator: str) -> list[str]:
    line = _REMARK.sub("", line) if " #" in line else line
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    """The number of cells without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _numbers(line: str, separator: str) -> set[int]:
    return {i for i, cell in enumerate(_split(line, separator)) if _NUMBER.fullmatch(cell)}


def _first_row(lines: list[str], sample: list[str], separator: str) -> int | None:
    """Where the numbers begin. A line with only some of them is a title if words follow it."""
    rows = [places for line in sample if (places := _numbers(line, separator))]
    counts = Counter(place for places in rows for place in places)
    usual = {place for place, count in counts.items() if 2 * count > len(rows)} or set(counts)
    first = None
    for index, line in enumerate(lines):
        found = _numbers(line, separator) & usual
        is_row_count = len(usual) > 1 and line.strip() == str(len(lines) - index - 1)
        if not found or is_row_count:
            if any(cell.lower() not in _BLANKS for cell in _split(line, separator)):
                first = None
        elif first is None:
            first = index
        if found and found == usual:
            break
    return first


def _fitness(lines: list[str], separator: str) -> tuple[float, bool]:
    """How few of the cells that hold digits are not numbers, and whether lines split at all."""
    rows = [_split(line, separator) for line in lines if not re.search(r"^\W*[^\W\d]", line)]
    rows = rows or [_split(line, separator) for line in lines]
    cells = [cell for row in rows for cell in row if re.search(r"\d", cell)]
    share = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) / max(len(cells), 1)
    return share, sum(len(row) > 1 for row in rows) > len(rows) / 2


def _is_one_column(above: list[Line], rows: list[str]) -> bool:
    """Whether rows such as 0,25 are one number each, as they are under one name."""
    words = re.sub(r"[(\[].*?[)\]]", "", above[-1].text if above else "")
    named = len(re.sub("[,;|]", " ", words).split()) == 1
    return named and all(_NUMBER.fullmatch(row.strip()) for row in rows)
