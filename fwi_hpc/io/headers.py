"""Which bytes of a trace header hold what, and how the user says otherwise."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator
from segyio import TraceField

from fwi_hpc.domain import Array, Settings
from fwi_hpc.io import samples

_STANDARD_BYTES = sorted(int(field) for field in TraceField.enums())
_TYPES = {
    "int16": "i2",
    "uint16": "u2",
    "int32": "i4",
    "uint32": "u4",
    "int64": "i8",
    "float32": "f4",
    "float64": "f8",
    "ibm": "u4",
}


class Word(Settings):
    """A number in the trace header."""

    byte: Annotated[int, Field(ge=1)]
    """Its first byte, counted from 1."""
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64", "ibm"]
    """How it is stored."""

    @property
    def end(self) -> int:
        return self.byte - 1 + np.dtype(_TYPES[self.type]).itemsize

    def read(self, headers: Array, order: str) -> Array:
        """Its value in each row of bytes."""
        values = headers[:, self.byte - 1 : self.end].view(order + _TYPES[self.type])[:, 0]
        if self.type == "ibm":
            return samples.from_ibm(values)
        return values.astype(_TYPES[self.type])

    def write(self, headers: Array, values: Array | float) -> None:
        headers[:, self.byte - 1 : self.end].view(">" + _TYPES[self.type])[:, 0] = values


def standard_word(byte: int) -> Word:
    """The integer that SEG-Y has at this byte; one of four bytes where it has none."""
    if byte in (TraceField.TRACE_SAMPLE_COUNT, TraceField.TRACE_SAMPLE_INTERVAL):
        return Word(byte=byte, type="uint16")
    short = byte in _STANDARD_BYTES and byte + 2 in _STANDARD_BYTES
    return Word(byte=byte, type="int16" if short else "int32")


def big_endian(headers: Array, order: str) -> Array:
    """Rows of header bytes, with each of the standard's integers in that order."""
    rows = headers[:, :240].copy()
    for word in map(standard_word, _STANDARD_BYTES if order == "<" else ()):
        word.write(rows, word.read(headers, order))
    return rows


Place: TypeAlias = Annotated[int, Field(ge=0)] | Word


class Headers(Settings):
    """Where each value stands: a byte, `{ byte = 181, type = "float32" }`, or 0 to ignore it."""

    shot: Place = TraceField.FieldRecord
    """The shot's number."""
    channel: Place = TraceField.TraceNumber
    """The trace's number in its shot."""
    source_station: Place = 0
    """The source's row in `source_stations`. Default: SEG-2's own, or else the shot's number."""
    receiver_station: Place = 0
    """The receiver's row in `receiver_stations`. Default: SEG-2's own, or else the channel."""
    trace_id: Place = TraceField.TraceIdentificationCode
    """The code that marks dead and auxiliary traces."""
    offset: Place = TraceField.offset
    """Receiver x minus source x; it checks the coordinates, and stands in for missing ones."""
    receiver_elevation: Place = TraceField.ReceiverGroupElevation
    """The receiver's elevation."""
    receiver_depth: Place = 0
    """The receiver's depth below that elevation."""
    source_elevation: Place = TraceField.SourceSurfaceElevation
    """The elevation of the surface at the source."""
    source_depth: Place = TraceField.SourceDepth
    """The source's depth below that elevation."""
    elevation_scalar: Place = TraceField.ElevationScalar
    """Multiplies elevations and depths or, if negative, divides them."""
    coordinate_scalar: Place = TraceField.SourceGroupScalar
    """The same for coordinates."""
    source_x: Place = TraceField.SourceX
    """The source's x, easting or longitude."""
    source_y: Place = TraceField.SourceY
    """The source's y, northing or latitude."""
    receiver_x: Place = TraceField.GroupX
    """The receiver's x, easting or longitude."""
    receiver_y: Place = TraceField.GroupY
    """The receiver's y, northing or latitude."""
    coordinate_unit: Place = TraceField.CoordinateUnits
    """1 for lengths, 2 for arc seconds, 3 for degrees, 4 for DDDMMSS."""
    delay: Place = TraceField.DelayRecordingTime
    """The time of the first sample in ms."""
    time_scalar: Place = TraceField.ScalarTraceHeader
    """Multiplies the delay or, if negative, divides it."""
    dt: Place = TraceField.TRACE_SAMPLE_INTERVAL
    """The sample interval in µs."""
    weight: Place = TraceField.TraceWeightingFactor
    """Integer samples are divided by 2 to this power."""

    def words(self) -> dict[str, Word]:
        return {
            name: place if isinstance(place, Word) else standard_word(place)
            for name, place in self
            if place
        }


class Reading(Settings):
    """What settles the doubts that shot files leave. Ordinary files need none of it."""

    sensor: Literal["pressure", "vz", "vx"] = "pressure"
    """What the traces hold: pressure, or the particle velocity downwards or along x."""
    dt: PositiveFloat | None = None
    """The sample interval (s). Default: from the headers."""
    start_time: float | None = None
    """The time (s) of the first sample after the shot. Default: from the headers."""
    sample_format: str | None = None
    """How samples are stored, such as "ieee", "ibm" or "int32". Default: from the header."""
    length_unit: Literal["m", "ft", "mm"] | None = None
    """The unit of the headers' coordinates and depths. Default: from the header, else "m"."""
    elevations: Literal["up", "down"] | None = None
    """"down" if the headers' elevations are depths. Default: so if they are all positive."""
    datum: float | None = None
    """The elevation (m) of the model's z = 0. Setting it implies elevations = "up"."""
    source_depth: float | None = None
    """The z (m) of every source. Default: from the headers."""
    receiver_depth: float | None = None
    """The z (m) of every receiver. Default: from the headers."""
    line: tuple[tuple[float, float], tuple[float, float]] | None = None
    """Map coordinates of the model's x = 0 and of a point at greater x. Default: fitted."""
    geometry: Path | None = None
    """A table of positions, whose columns replace those of the headers."""
    source_stations: Path | None = None
    """A table of the sources' stations: number, x, y and elevation."""
    receiver_stations: Path | None = None
    """The same for the receivers. It may be the same file."""
    topography: Path | None = None
    """A table of x along the line and elevation, on which all sources and receivers are put."""
    corrections: tuple[tuple[int, float], ...] | Path | None = None
    """[[shot, seconds], …] to add to the times of a shot's samples, negative for one that was
    triggered early; or a table, which may also give a shot's right station."""
    skip_bad_traces: bool = False
    """Leave out, instead of refusing, traces that are not finite, cut short or without a place."""
    headers: Headers = Headers()
    """Other bytes than the standard's."""

    @field_validator("sample_format")
    @classmethod
    def _known_format(cls, name: Any) -> Any:
        names = [row[0] for row in samples.FORMATS.values()]
        if name is not None and name.lower() not in names:
            raise ValueError(f"unknown format; choose from {', '.join(names)}")
        return name and name.lower()

    @model_validator(mode="after")
    def _line_has_a_direction(self) -> "Reading":
        if self.line and self.line[0] == self.line[1]:
            raise ValueError("the two points of `line` are the same; give two different ones")
        return self

    @property
    def tables(self) -> list[Path]:
        """The files that it names."""
        named = self.geometry, self.source_stations, self.receiver_stations, self.topography
        return [path for path in (*named, self.corrections) if isinstance(path, Path)]

    @property
    def format_code(self) -> int | None:
        return samples.code_of(self.sample_format)
