"""Models in SEG-Y and SU: a trace for each x, or each x and y, with depth in the place of time."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from segyio import TraceField

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io import samples
from fwi_hpc.io.cubes import Bins
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.headers import Word, big_endian, standard_word
from fwi_hpc.io.layout import find_layout
from fwi_hpc.io.line import MapLine, in_metres
from fwi_hpc.io.scan import scaled
from fwi_hpc.io.stored import Axis, Stored, check_size, tidy
from fwi_hpc.io.traces import TraceFile

log = logging.getLogger("fwi_hpc")

#: Where a trace's x and y may stand, the standard's place first.
_COORDINATES = (
    (TraceField.CDP_X, TraceField.CDP_Y),
    (TraceField.SourceX, TraceField.SourceY),
    (TraceField.GroupX, TraceField.GroupY),
)
_SU_GRID = {"dz": 181, "z": 185, "dx": 189, "x": 193}
# The medians of rock's velocities and densities, in any of their units.
_USUAL = ((0.9, 8.0), (900.0, 26e3))


@dataclass(frozen=True, eq=False)
class Section:
    """A model's trace headers."""

    file: TraceFile
    headers: Array
    """A row of bytes for each trace."""

    @classmethod
    def of(cls, path: Path, sample_format: str | None = None) -> "Section":
        layout = find_layout(path, samples.code_of(sample_format))
        if layout.lengths is not None:
            odd = np.argmax(layout.lengths != layout.lengths[0])
            raise InputError(
                f"{path}: trace {odd + 1} differs in length from trace 1; export it again"
            )
        file = TraceFile(path, layout)
        section = cls(file, file.headers())
        check_size(
            path, (*(section.bins.shape if section.bins else [layout.count]), layout.samples)
        )
        return section

    @cached_property
    def bins(self) -> Bins | None:
        """If it is a cube."""
        if self.file.layout.kind == "SU":
            return None
        numbers = map(self.word, (TraceField.INLINE_3D, TraceField.CROSSLINE_3D))
        return Bins.of(self.file.path, *numbers)

    def placed(self) -> tuple[MapFrame | None, Axis, Axis]:
        """A cube's place on the map, and its axes x and y."""
        assert self.bins
        rounding, notes = self._rounding(), self.file.layout.notes
        frame, *axes = self.bins.placed(*self._in_metres(), rounding)
        x, y = (
            Axis(
                notes.refined(f"D{name}", axis.step, rounding),
                notes.refined(f"FIRST {name}", axis.first, rounding),
            )
            if axis.step and axis.first is not None
            else axis
            for name, axis in zip("XY", axes, strict=True)
        )
        return frame, x, y

    def reversed(self) -> "Section":
        return Section(self.file, self.headers[::-1])

    def standard_headers(self) -> Array:
        """Big-endian, with the coordinates in the standard's place too."""
        rows = big_endian(self.headers, self.file.layout.order)
        rows[:, 180:] *= self.file.layout.kind != "SU"
        for place, own in zip(_COORDINATES[0], self.coordinate_bytes, strict=True):
            standard_word(place).write(rows, self.word(own))
        return rows

    def word(self, byte: int) -> Array:
        return standard_word(byte).read(self.headers, self.file.layout.order)

    @property
    def coordinate_bytes(self) -> tuple[int, int]:
        pairs = _COORDINATES[self.file.layout.kind == "SU" :]
        return next((p for p in pairs if any(np.ptp(self.word(byte)) for byte in p)), pairs[0])

    @property
    def points(self) -> Array:
        """Each trace's x + iy, in the file's unit."""
        scalar = self.word(TraceField.SourceGroupScalar)
        x, y = (scaled(self.word(byte), scalar) for byte in self.coordinate_bytes)
        return x + 1j * y

    @property
    def line(self) -> MapLine | None:
        """Where it lies on the map, if it has a y. Aslant, x counts from its first trace."""
        (points, scale, angles), notes = self._in_metres(), self.file.layout.notes
        if self.bins or not points.imag.any() or points[0] == points[-1]:
            return None
        if notes.line:
            noted = MapLine.through(notes.line, scale, angles)
            if np.abs(noted.local(points[[0, -1]]).imag).max() < 1e-3 * abs(points[-1] - points[0]):
                return noted
        if not (angles or np.ptp(points.imag)):
            return MapLine(1j * points[0].imag, 1, scale)
        direction = (points[-1] - points[0]) / abs(points[-1] - points[0])
        return MapLine(points[0], direction, scale, angles)

    def axes(self) -> tuple[Axis, Axis]:
        layout, line, points = self.file.layout, self.line, self._in_metres()[0]
        x, rounding = (
            Axis.through(line.local(points).real if line else points.real),
            self._rounding(),
        )
        if layout.kind == "SU":
            return self._su_axes(x)
        if x.step and x.first is not None:
            # Coordinates on a map are rounded, which turns 25 m into 24.9999.
            slack = rounding / (len(points) - 1)
            shorter = (float(f"{x.step:.{digits}g}") for digits in range(2, 7))
            step = next((each for each in shorter if abs(each - x.step) <= slack), x.step)
            step = layout.notes.refined("DX", step if line else x.step, 2 * slack)
            x = Axis(step, layout.notes.refined("FIRST X", x.first, rounding))
        return x, self.depth_axis()

    def depth_axis(self) -> Axis:
        layout, scalar = self.file.layout, self.word(TraceField.ScalarTraceHeader)
        delay = layout.start_times(scaled(self.word(TraceField.DelayRecordingTime), scalar))[0]
        # A metre stands for a millisecond.
        dt = layout.dt or self.word(TraceField.TRACE_SAMPLE_INTERVAL)[0] / 1e6
        dz, top = (tidy(1e3 * layout.unit * value) for value in (dt, delay))
        dz = layout.notes.refined("DZ", dz, 1e-6 * dz)
        return Axis(dz or None, layout.notes.refined("FIRST Z", top, 1e-6 * abs(top)))

    def _su_axes(self, x: Axis) -> tuple[Axis, Axis]:
        order = self.file.layout.order
        words = {key: Word(byte=byte, type="float32") for key, byte in _SU_GRID.items()}
        stated = {key: tidy(word.read(self.headers, order)[0]) for key, word in words.items()}
        own = {
            letter: Axis(stated[f"d{letter}"], stated[letter])
            for letter in "xz"
            if 1e-9 < abs(stated[f"d{letter}"]) < 1e6 and abs(stated[letter]) < 1e9
        }
        return own.get("x", x), own.get("z", Axis())

    def _in_metres(self) -> tuple[Array, tuple[float, float], bool]:
        unit = self.file.layout.unit
        return in_metres(self.points * unit, unit, self.word(TraceField.CoordinateUnits)[0])

    def _rounding(self) -> float:
        """The most by which rounded coordinates put two traces too far apart, in m."""
        step = scaled(np.ones(1), self.word(TraceField.SourceGroupScalar)[:1])[0]
        _, scale, angles = self._in_metres()
        seconds = angles and self.word(TraceField.CoordinateUnits)[0] != 3
        return float(1.5 * step * max(scale) / (3600 if seconds else 1))


def read_section(path: Path, name: str, sample_format: str | None) -> Stored:
    section = Section.of(path, sample_format)
    file, layout = section.file, section.file.layout
    stated = section.word(TraceField.TRACE_SAMPLE_COUNT)
    if (damaged := (stated != 0) & (stated != stated[0])).any():
        raise InputError(
            f"{path}: the header of trace {damaged.argmax() + 1} is damaged (it claims "
            f"{stated[damaged.argmax()]} samples, not {layout.samples}); copy or export it again"
        )
    values = file.read(np.arange(layout.count))
    if samples.is_integer(layout.code):
        exponents = section.word(TraceField.TraceWeightingFactor).clip(0, 64)
        values = values * np.exp2(-exponents.astype(float))[:, None]
    if not sample_format and layout.kind == "SEG-Y" and _is_mislabelled(file, name, values):
        log.warning(samples.query_label(path, layout.code, "model.sample_format"))
    sure = layout.kind == "SU" or bool(layout.notes.contents)
    if bins := section.bins:
        cube, (_, x, y) = values[np.argsort(bins.columns)], section.placed()
        return Stored(cube.reshape(*bins.shape, -1), x, section.depth_axis(), sure=sure, y=y)
    return Stored(values, *section.axes(), sure=sure)


def _is_mislabelled(file: TraceFile, name: str, values: Array) -> bool:
    """A smooth model has too few distinct floats to show it, but their size does.

    IBM's 1500 is IEEE's 221.75, which could be soil; so a file that we wrote is not doubted.
    """
    layout = file.layout
    if layout.code not in (samples.IBM, samples.IEEE) or layout.notes.contents:
        return False
    code = samples.IBM + samples.IEEE - layout.code
    other = TraceFile(file.path, find_layout(file.path, code)).read(np.arange(layout.count))
    if name.removeprefix("true_").startswith(("vp", "rho")):
        usual = [any(low <= np.median(v) <= high for low, high in _USUAL) for v in (values, other)]
        return usual == [False, True] and bool(other.min() > 0.25 * np.median(other))
    return file.is_mislabelled()
