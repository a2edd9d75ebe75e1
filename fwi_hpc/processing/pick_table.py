"""First arrivals in a table: one row for each trace that was picked."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.domain import Array, Gather, InputError, Shot, Survey
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.domain.units import decimals, shown
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.geometry_table import position_columns
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.picks import pick_errors, read_pick_table
from fwi_hpc.io.sgt import write_sgt
from fwi_hpc.io.vocabulary import KEYS, OFFSET, PICK, POSITIONS
from fwi_hpc.processing.fk import along_spread
from fwi_hpc.processing.layout import Layout, grouped, trace_positions
from fwi_hpc.processing.picking import WATER_VELOCITY

log = logging.getLogger(__name__)

# A row belongs to a position within this share of the usual interval, or within a metre if that is
# under a hundredth of the survey.
TOLERANCE = 0.25
# What `write_picks` writes beside what is needed.
_SPARE = (
    "computed",
    *KEYS["shot"],
    *KEYS["channel"],
    *(name for group in POSITIONS.values() for name in group),
)


@dataclass(frozen=True, eq=False)
class GivenArrivals:
    times: tuple[Array, ...]
    """For each gather, one time for each trace."""
    picked: tuple[Array, ...]
    """The same with NaN in the table's gaps."""
    errors: tuple[Array, ...] | None = None
    period: float | None = None
    """That of the first arrivals, if these are the program's own picks."""

    @property
    def automatic(self) -> bool:
        return self.period is not None

    @classmethod
    def of(
        cls, times: Array, errors: Array | None, layout: Layout, origin: Path | None = None
    ) -> "GivenArrivals":
        """From a time, or NaN, for each trace that the layout's ids count.

        With the table that is their `origin`, every gather must have one, and gaps are filled.
        """
        given = tuple(times[some] for some in layout.ids)
        gathers = zip(layout.survey.shots, given, strict=True)
        filled = given
        if origin:
            filled = tuple(_filled(t, shot.source, shot.receivers, origin) for shot, t in gathers)
        return cls(filled, given, None if errors is None else tuple(errors[n] for n in layout.ids))

    def regathered(self, layout: Layout) -> "GivenArrivals":
        """For a layout of the traces of their own survey."""

        def sorted_anew(parts: tuple[Array, ...]) -> tuple[Array, ...]:
            whole = np.concatenate(parts)
            return tuple(whole[ids] for ids in layout.ids)

        errors = self.errors and sorted_anew(self.errors)
        return GivenArrivals(sorted_anew(self.times), sorted_anew(self.picked), errors, self.period)

    def __call__(self, gather: Gather) -> Array:
        return self.times[gather.shot.index]

    def picks(self, gather: Gather) -> Array:
        return self.picked[gather.shot.index]


@dataclass(frozen=True, eq=False)
class PickFit:
    """How a model explains the picks. Every array has a row for each."""

    sources: Array
    receivers: Array
    picked: Array
    computed: Array
    """With any delay."""
    errors: Array | None = None
    estimated: bool = False
    """Whether the errors come from this fit, which they then cannot judge."""

    @property
    def residuals(self) -> Array:
        return self.computed - self.picked

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def chi2(self) -> float | None:
        return None if self.errors is None else float(np.mean((self.residuals / self.errors) ** 2))

    def __str__(self) -> str:
        words = f"{len(self.picked)} picks with an rms of {shown(self.rms, 's')}"
        if self.errors is None:
            return words
        error = f"{'estimated ' * self.estimated}errors of {shown(np.median(self.errors), 's', 2)}"
        return f"{words}, and χ² = {self.chi2:.2f} for {error}"

    def write(self, path: PathLike) -> None:
        """A table that `read_picks` takes back."""
        axes = ("x", "y", "depth") if self.sources.shape[1] == 3 else ("x", "depth")
        names = [f"{end}_{axis}" for end in ("source", "receiver") for axis in axes]
        columns = [self.sources, self.receivers, self.picked, self.computed]
        stated = [] if self.errors is None or self.estimated else [self.errors]
        header = ",".join([*names, "picked", "computed", *["error"] * len(stated)])
        with io.replacing(path) as temporary:
            rows = np.column_stack(columns + stated)
            np.savetxt(temporary, rows, "%.9g", ",", header=header, comments="")


def read_picks(
    path: Path,
    recorded: Survey,
    layout: Layout,
    line: MapLine | None = None,
    reading: io.Reading | None = None,
    every_gather: bool = True,
) -> GivenArrivals:
    """The table's picks on the `recorded` survey, for the gathers of `layout`, with gaps filled.

    Positions that have a y are put on the `line`. `reading` names the tables of stations.
    Unless `every_gather` needs times, one may have no pick, and no gap is filled.
    """
    table = read_pick_table(path, reading)
    times, errors = table.column(*PICK, unit="s", blank=True), pick_errors(table)
    if table.has("fb_pick") and not table.unit_of(*PICK) and np.any(times > recorded.time.end):
        times = times / 1e3  # as ProMAX has them
    picked = times > 0  # pickers mark a missing pick by a blank, zero or a negative number
    ids = _trace_ids(table, recorded, line)
    table.warn_of_unused(*_SPARE, *OFFSET)
    judged = np.isin(ids, np.concatenate(layout.ids))
    if (late := judged & (times > recorded.time.end)).any():
        raise InputError(
            f"{path}, line {table.lines[late.argmax()]}: the pick {times[late.argmax()]:g} is "
            f"later than the traces, which end at {recorded.time.end:g} s. Give seconds, or head "
            "the column `time (ms)`."
        )
    lost = picked & (ids < 0)
    if lost.any():
        fault = (
            f"{path}: {lost.sum()} of {picked.sum()} picks lie on no trace of the data, the first "
            f"on line {table.lines[np.argmax(lost)]}. Give positions in metres along the line, as "
            "`fwi-hpc inspect` shows them, or the headers' shot and channel numbers."
        )
        if 2 * lost.sum() > picked.sum():
            raise InputError(fault)
        log.warning(fault)

    used = np.flatnonzero(picked & judged)
    by_trace = np.full(sum(len(shot.receivers) for shot in recorded.shots), np.nan)
    by_trace[ids[used]] = times[used]
    if len(overruled := used[np.abs(by_trace[ids[used]] - times[used]) > recorded.time.dt]):
        rows = overruled[0], used[ids[used] == ids[overruled[0]]][-1]
        raise InputError(
            f"{path}: lines {table.lines[rows[0]]} and {table.lines[rows[1]]} give different times "
            "for one trace. Keep one."
        )
    if errors is not None:
        errors, by_row = np.full(len(by_trace), np.nan), errors
        errors[ids[used]] = by_row[used]
    return GivenArrivals.of(by_trace, errors, layout, path if every_gather else None)


def write_picks(
    path: PathLike, survey: Survey, times: Sequence[Array], more: Sequence[str] = ()
) -> None:
    """Writes a table that `read_picks` takes back, edited or not. `more` names further columns.

    A name that ends in .sgt gets pyGIMLi's format, which has room for an `error` alone.
    """
    if Path(path).suffix.lower() == ".sgt":
        first, *others = np.column_stack([np.concatenate(times)]).T
        if set(more) - {"error"} or len(survey.shots[0].source) != 2:
            raise InputError(f"{path}: .sgt holds only the first arrivals of a line; write .csv")
        return write_sgt(path, *trace_positions(survey), first, others[0] if more else None)
    numbers = np.repeat([shot.number for shot in survey.shots], list(map(len, times)))
    rows = np.column_stack([numbers, *trace_positions(survey), np.concatenate(times)])
    axes = (*axis_names(len(survey.shots[0].source))[:-1], "depth")
    places = [f"{end}_{axis}" for end in ("source", "receiver") for axis in axes]
    rows = rows[np.isfinite(rows[:, 1 + len(places)])]
    header = ",".join(["shot", *places, "time", *more])
    lengths = max(decimals(np.ptp(rows[:, 1 : 1 + len(places)], axis=0), 6), 2)
    seconds = max(decimals(rows[:, 1 + len(places)], 5), 5)
    formats = ["%d", *[f"%.{lengths}f"] * len(places), *[f"%.{seconds}f"] * (1 + len(more))]
    with io.replacing(path) as temporary:
        np.savetxt(temporary, rows, formats, ",", header=header, comments="")


def _trace_ids(table: io.Table, survey: Survey, line: MapLine | None) -> Array:
    """The trace that each row is about, or −1: by its positions or, failing them, its numbers."""
    numbered = table.has(*KEYS["shot"]) and table.has(*KEYS["channel"])
    by_place = not numbered or table.has(*POSITIONS["receiver_x"])
    ids = _matched(table, survey, line, by_place)
    if numbered and by_place and np.mean(ids < 0) > 0.5:
        return _matched(table, survey, line, by_place=False)
    return ids


def _matched(table: io.Table, survey: Survey, line: MapLine | None, by_place: bool) -> Array:
    sources, receivers = trace_positions(survey)
    grain = min(0.01 * np.ptp(np.vstack([sources, receivers]), axis=0).max(), 1.0) or 1.0
    shots = _shot_indices(table, survey, line, grain, by_place)
    by_channel = not by_place or (
        table.has(*KEYS["channel"]) and not table.has(*POSITIONS["receiver_x"])
    )
    if by_channel:
        places = table.column(*KEYS["channel"])
    elif table.has(*OFFSET) and not table.has(*POSITIONS["receiver_x"]):
        offsets = _signed(table, receivers[:, 0] - sources[:, 0])
        places = (np.array([shot.source[0] for shot in survey.shots])[shots] + offsets)[:, None]
    else:
        places = _places(table, "receiver", 1, line)
    ids, whole = np.full(len(shots), -1), Layout.whole(survey)
    indices, labels = np.unique(shots, return_inverse=True)
    for index, rows in zip(indices, grouped(labels), strict=True):
        if index < 0:
            continue
        shot = survey.shots[index]
        if by_channel:
            found = _by_channel(table.path, shot, places[rows])
        else:
            found = _nearest(shot.receivers, places[rows], grain, table.path, "receiver")
        ids[rows] = np.where(found < 0, -1, whole.ids[index][found])
    return ids


def _shot_indices(
    table: io.Table, survey: Survey, line: MapLine | None, grain: float, by_place: bool
) -> Array:
    sources = np.array([shot.source for shot in survey.shots])
    by_place &= len(np.unique(sources, axis=0)) == len(sources) and table.has(
        *POSITIONS["source_x"]
    )
    if table.has(*KEYS["shot"]) and not by_place:
        index_of = {shot.number: shot.index for shot in survey.shots}
        if len(index_of) < len(survey.shots):
            raise InputError(
                f"{table.path}: shot numbers repeat in the data. Add a column `source_x`."
            )
        return np.array([index_of.get(number, -1) for number in table.column(*KEYS["shot"])])
    return _nearest(sources, _places(table, "source", 0, line), grain, table.path, "source")


def _by_channel(path: Path, shot: Shot, channels: Array) -> Array:
    if shot.channels is None or len(np.unique(shot.channels)) < len(shot.channels):
        raise InputError(
            f"{path}: the headers do not tell the channels of shot {shot.number} apart. Add a "
            "column `receiver_x`, or set data.headers.channel."
        )
    row_of = {channel: row for row, channel in enumerate(shot.channels.tolist())}
    return np.array([row_of.get(channel, -1) for channel in channels.tolist()])


def _signed(table: io.Table, known: Array) -> Array:
    """Offsets with no sign can place a receiver only behind, or only ahead of, its source."""
    offsets = table.column(*OFFSET, unit="m")
    if offsets.min() < 0 or known.min() >= 0:
        return offsets
    if known.max() > 0:
        raise InputError(
            f"{table.path}: its offsets have no sign, but receivers lie on both sides of the "
            "sources. Add a column `receiver_x` or `channel`."
        )
    return -offsets


def _places(table: io.Table, end: str, position: int, line: MapLine | None) -> Array:
    stated = position_columns(table)
    x = stated.get(f"{end}_x")
    if x is None:
        x = table.column(*POSITIONS[f"{end}_x"], position=position, unit="m")
    elif line and f"{end}_y" in stated:
        x = line.x_of(x + 1j * stated[f"{end}_y"])
    if f"{end}_elevation" in stated and f"{end}_depth" not in stated:
        stated[f"{end}_depth"] = -stated[f"{end}_elevation"]
    return np.column_stack([x, *(stated[key] for key in stated.keys() & {f"{end}_depth"})])


def _nearest(known: Array, wanted: Array, grain: float, path: Path, role: str) -> Array:
    """For each wanted x or (x, z), the row of `known` that lies there, or −1."""
    from scipy.spatial import KDTree

    coarse = (known / grain).round()
    stacked = len(np.unique(coarse[:, 0])) < len(np.unique(coarse, axis=0))
    if stacked and wanted.shape[1] == 1:
        raise InputError(f"{path}: {role}s lie above one another. Add a column `{role}_depth`.")
    known, wanted = (known, wanted) if stacked else (known[:, :1], wanted[:, :1])
    tree = KDTree(known)
    interval = np.median(tree.query(known, [2])[0]) if len(known) > 1 else 0.0
    distances, rows = tree.query(wanted)
    return np.where(distances <= max(TOLERANCE * interval, grain), rows, -1)


def _filled(times: Array, source: tuple[float, ...], receivers: Array, path: Path) -> Array:
    """Interpolates what is left after linear moveout, which carries picks across the apex."""
    known = np.isfinite(times)
    if not known.any():
        raise InputError(
            f"{path} has no pick for the gather at x = {source[0]:g} m. Add some, or leave that "
            "gather out with `preprocess.select`."
        )
    distances, places = np.hypot(*(receivers - source).T), along_spread(receivers)
    spread = np.ptp(distances[known]) > min(0.01 * distances.max(), 1)
    slowness = np.polyfit(distances[known], times[known], 1)[0] if spread else 1 / WATER_VELOCITY
    order = np.flatnonzero(known)[np.argsort(places[known])]
    rest = np.interp(places, places[order], (times - slowness * distances)[order])
    return np.where(known, times, rest + slowness * distances)
