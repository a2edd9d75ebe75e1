"""First arrivals in a table: one row for each trace that was picked."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.domain import Array, Gather, InputError, Survey
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.vocabulary import KEYS, POSITIONS
from fwi_hpc.processing.fk import along_spread
from fwi_hpc.processing.layout import Layout, grouped, trace_positions
from fwi_hpc.processing.picking import WATER_VELOCITY

log = logging.getLogger(__name__)

TIME = ("time", "t", "pick", "first_arrival", "first_break", "travel_time", "traveltime")

# A row belongs to a position within this share of the usual interval, or within a metre.
TOLERANCE = 0.25


@dataclass(frozen=True, eq=False)
class GivenArrivals:
    times: tuple[Array, ...]
    """For each gather, one time for each trace."""
    picked: tuple[Array, ...]
    """The same with NaN in the table's gaps."""

    def __call__(self, gather: Gather) -> Array:
        return self.times[gather.shot.index]

    def picks(self, gather: Gather) -> Array:
        return self.picked[gather.shot.index]


def read_picks(path: Path, recorded: Survey, layout: Layout) -> GivenArrivals:
    """The table's picks on the `recorded` survey, for the gathers of `layout`, with gaps filled."""
    table = io.read_table(path)
    if not table.names and table.width != 3:
        raise InputError(
            f"{path} has {table.width} unnamed columns. Keep source_x, receiver_x and time in this "
            "order, or name the columns in a row above the numbers."
        )
    times = table.column(*TIME, position=2, unit="s", blank=True)
    picked = times > 0  # pickers mark a missing pick by a blank, zero or a negative number
    if np.any(times[picked] > recorded.time.end):
        row = int(np.argmax(times > recorded.time.end))
        raise InputError(
            f"{path}, line {table.lines[row]}: the pick {times[row]:g} is later than the traces, "
            f"which end at {recorded.time.end:g} s. Give seconds, or head the column `time (ms)`."
        )
    ids = _trace_ids(path, table, recorded)
    lost = picked & (ids < 0)
    if lost.any():
        fault = (
            f"{path}: {lost.sum()} of {picked.sum()} picks lie on no trace of the data, the first "
            f"on line {table.lines[np.argmax(lost)]}. Give positions in metres along the line, as "
            "`fwi-hpc inspect` shows them."
        )
        if 2 * lost.sum() > picked.sum():
            raise InputError(fault)
        log.warning(fault)

    used = np.flatnonzero(picked & ~lost)
    by_trace = np.full(sum(len(shot.receivers) for shot in recorded.shots), np.nan)
    by_trace[ids[used]] = times[used]
    if len(overruled := used[np.abs(by_trace[ids[used]] - times[used]) > recorded.time.dt]):
        rows = overruled[0], used[ids[used] == ids[overruled[0]]][-1]
        raise InputError(
            f"{path}: lines {table.lines[rows[0]]} and {table.lines[rows[1]]} give different times "
            "for one trace. Keep one."
        )
    given = tuple(by_trace[some] for some in layout.ids)
    gathers = zip(layout.survey.shots, given, strict=True)
    return GivenArrivals(
        tuple(_filled(some, shot.source, shot.receivers, path) for shot, some in gathers), given
    )


def write_picks(
    path: PathLike, survey: Survey, times: Sequence[Array], more: Sequence[str] = ()
) -> None:
    """Writes a table that `read_picks` takes back, edited or not. `more` names further columns."""
    numbers = np.repeat([shot.number for shot in survey.shots], list(map(len, times)))
    rows = np.column_stack([numbers, *trace_positions(survey), np.concatenate(times)])
    header = ",".join(["shot,source_x,source_depth,receiver_x,receiver_depth,time", *more])
    formats = ["%d", *["%.2f"] * 4, *["%.5f"] * (1 + len(more))]
    with io.replacing(path) as temporary:
        np.savetxt(temporary, rows, formats, ",", header=header, comments="")


def _trace_ids(path: Path, table: io.Table, survey: Survey) -> Array:
    """The trace that each row is about, or −1."""
    shots = _shot_indices(path, table, survey)
    places = _places(table, "receiver", position=1)
    ids, whole = np.full(len(shots), -1), Layout.whole(survey)
    indices, labels = np.unique(shots, return_inverse=True)
    for index, rows in zip(indices, grouped(labels), strict=True):
        if index >= 0:
            found = _nearest(survey.shots[index].receivers, places[rows], path, "receiver")
            ids[rows] = np.where(found < 0, -1, whole.ids[index][found])
    return ids


def _shot_indices(path: Path, table: io.Table, survey: Survey) -> Array:
    sources = np.array([shot.source for shot in survey.shots])
    repeated = len(np.unique(sources, axis=0)) < len(sources)
    if table.has(*KEYS["shot"]) and (repeated or not table.has(*POSITIONS["source_x"])):
        index_of = {shot.number: shot.index for shot in survey.shots}
        if len(index_of) < len(survey.shots):
            raise InputError(f"{path}: shot numbers repeat in the data. Add a column `source_x`.")
        return np.array([index_of.get(number, -1) for number in table.column(*KEYS["shot"])])
    return _nearest(sources, _places(table, "source", position=0), path, "source")


def _places(table: io.Table, end: str, position: int) -> Array:
    x, depth = POSITIONS[f"{end}_x"], POSITIONS[f"{end}_depth"]
    columns = [table.column(*x, position=position, unit="m")]
    if table.has(*depth):
        columns.append(table.column(*depth, unit="m"))
    return np.column_stack(columns)


def _nearest(known: Array, wanted: Array, path: Path, role: str) -> Array:
    """For each wanted x or (x, z), the row of `known` that lies there, or −1."""
    from scipy.spatial import KDTree

    stacked = len(np.unique(known[:, 0].round())) < len(np.unique(known.round(), axis=0))
    if stacked and wanted.shape[1] == 1:
        raise InputError(f"{path}: {role}s lie above one another. Add a column `{role}_depth`.")
    known, wanted = (known, wanted) if stacked else (known[:, :1], wanted[:, :1])
    tree = KDTree(known)
    interval = np.median(tree.query(known, [2])[0]) if len(known) > 1 else 0.0
    distances, rows = tree.query(wanted)
    return np.where(distances <= max(TOLERANCE * interval, 1.0), rows, -1)


def _filled(times: Array, source: tuple[float, ...], receivers: Array, path: Path) -> Array:
    """Interpolates what is left after linear moveout, which carries picks across the apex."""
    known = np.isfinite(times)
    if not known.any():
        raise InputError(
            f"{path} has no pick for the gather at x = {source[0]:g} m. Add some, or leave that "
            "gather out with `preprocess.select`."
        )
    distances, places = np.hypot(*(receivers - source).T), along_spread(receivers)
    spread = np.ptp(distances[known]) > 1
    slowness = np.polyfit(distances[known], times[known], 1)[0] if spread else 1 / WATER_VELOCITY
    order = np.flatnonzero(known)[np.argsort(places[known])]
    rest = np.interp(places, places[order], (times - slowness * distances)[order])
    return np.where(known, times, rest + slowness * distances)
