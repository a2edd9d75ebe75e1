"""Settings that look to be in the wrong unit, judged against the survey's own scales.

No range of metres or seconds is right for both a water tank and the crust. So each key has a range
in cells, periods or lengths of the record, and is queried when it lies outside that range and
another unit would bring it in.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from fwi_hpc.config import Config
from fwi_hpc.config.data import Row
from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Model, Settings, Survey, Wavelet
from fwi_hpc.domain.units import shown, shown_span
from fwi_hpc.processing.wavelets import mean_frequency

log = logging.getLogger(__name__)

# A value this many times outside its range is queried even if no other unit explains it.
_FAR = 30
# In the unit that suits a survey, people write no larger number than this.
_LARGEST = 2e4
_MISTAKEN = {
    "m": {"km": 1e3, "mm": 1e-3},
    "s": {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9},
    "Hz": {"kHz": 1e3, "MHz": 1e6},
    "m/s": {"km/s": 1e3},
    "degrees": {"radians": 180 / np.pi},
}


@dataclass(frozen=True)
class Range:
    """What some keys can sensibly be, and the scale of the survey that says so."""

    keys: str
    """Patterns for the ends of their names, between spaces."""
    unit: str
    low: float
    high: float
    scale: str
    limit: bool = False
    """Whether a value beyond the range does no harm, as it then limits nothing."""

    def holds(self, key: str) -> bool:
        return any(fnmatchcase(f".{key}", f"*.{pattern}") for pattern in self.keys.split())


def warn_of_units(config: Config, model: Model, survey: Survey, wavelet: Wavelet | None) -> None:
    for doubt in doubtful_units(config, model, survey, wavelet):
        log.warning(doubt)


def doubtful_units(
    config: Config, model: Model, survey: Survey, wavelet: Wavelet | None
) -> list[str]:
    """A message for each key. Those that set the scales come first, and silence all others."""
    numbers = list(_numbers(config))
    millimetres = np.ptp(model.grid.x) < 1e-3 * _LARGEST
    for ranges in ranges_of(model, survey, wavelet):
        doubts: dict[str, str] = {}
        for key, given, sizes in numbers:
            usual = next((each for each in ranges if each.holds(key)), None)
            if usual and key not in doubts and (why := _doubt(sizes, usual, millimetres)):
                doubts[key] = f"{key} = {spelled(given)[:60]} is in {usual.unit}, but {why}."
        if doubts:
            return list(doubts.values())
    return []


def ranges_of(model: Model, survey: Survey, wavelet: Wavelet | None) -> list[list[Range]]:
    """First for the keys that set the scales, which are judged by the model, and then the rest."""
    grid, time = model.grid, survey.time
    (dx, *_, dz), cell = grid.spacing, min(grid.spacing)
    far, deep = max(np.abs(axis).max() for axis in grid.axes[:-1]), np.abs(grid.z).max()
    size, slow, fast = max(map(np.ptp, grid.axes)), model.vp.min(), model.vp.max()
    reach = max(shot.offsets.max() for shot in survey.shots)
    reach = reach if reach > 3 * dx else size
    crossing, record = size / slow, time.end - min(time.start, 0)
    period = 1 / mean_frequency(wavelet) if wavelet else 10 * time.dt

    across = f"a wave crosses the model in {shown(crossing, 's', 2)}"
    along = f"the model spans x = {shown_span(grid.x, 'm')}"
    down = f"the model spans z = {shown_span(grid.z, 'm')} in cells of {shown(dz, 'm')}"
    cells = f"the model is {shown(size, 'm')} across, in cells of {shown(cell, 'm')}"
    offsets = f"the survey reaches {shown(reach, 'm')}"
    lasting = f"the traces last {shown(record, 's')} and a period is {shown(period, 's', 2)}"
    centre = f"the wavelet is centred on {shown(1 / period, 'Hz')}"
    speeds = f"the model's velocities are {slow:.0f} to {fast:.0f} m/s"
    first = [
        Range("data.dt", "s", crossing / 10 / time.samples, crossing / 10, across),
        Range("survey.dt source.dt", "s", cell / fast / 1e3, crossing / 10, across),
        Range("survey.duration", "s", crossing / 300, 30 * crossing, across),
        Range("data.start_time", "s", crossing / 1e4, 5 * crossing, across, limit=True),
        Range("source.ricker", "Hz", 0.3 / crossing, 30 * fast / cell, across),
        Range("sources.x receivers.x", "m", 3 * dx, 1.5 * far, along),
    ]
    rest = [
        Range("min_offset", "m", 3 * dx, reach / 2, offsets, limit=True),
        Range("*_offset *offsets estimate_within", "m", 3 * dx, 1.5 * reach, offsets, limit=True),
        Range("x y *_x *_y column positions", "m", 3 * dx, 1.5 * far, along, limit=True),
        Range("depth source_depth receiver_depth", "m", dz / 250, deep, down, limit=True),
        Range("*_depth sea_floor fixed_above horizons", "m", dz, 1.2 * deep, down, limit=True),
        Range("surface", "m", 0, 1.2 * max(far, deep), down, limit=True),
        Range("score_box", "m", 3 * cell, 1.5 * max(far, deep), cells, limit=True),
        Range("smoothing *_sigma *_width gain_window", "m", cell / 2, 2 * size, cells),
        Range("solver.spacing", "m", slow * period / 200, fast * period, cells),
        Range("*_time times", "s", period / 2, 1.5 * record, lasting, limit=True),
        Range("source.delay pick_delay", "s", period / 1e3, record, lasting, limit=True),
        Range("dt time_step", "s", period / 1e3, period, lasting),
        Range("pick_tolerance pick_error min_shift", "s", period / 1e3, record / 4, lasting),
        Range("before taper max_shift max_lag", "s", period / 100, record, lasting),
        Range("after damping delay length", "s", period / 10, 3 * record, lasting),
        Range("band frequencies below", "Hz", 0.02 / period, 20 / period, centre, limit=True),
        Range("q_frequency", "Hz", 0.02 / period, 1e5 / period, centre),
        Range("*_angle", "degrees", 2, 90, "so narrow an angle leaves next to nothing"),
        Range("velocity", "m/s", slow / 30, 30 * fast, speeds),
        Range("first_step", "m/s", slow / 2000, fast, speeds),
    ]
    return [first, rest]


def _doubt(sizes: list[float], usual: Range, millimetres: bool) -> str | None:
    for size in sizes:
        if usual.low <= size <= usual.high or size == 0:
            continue
        for name, factor in _MISTAKEN[usual.unit].items():
            likely = size <= _LARGEST and (millimetres or name != "mm")
            if likely and usual.low <= size * factor <= usual.high:
                meant = f"{size * factor:.4g}" if name == "radians" else f"{size * factor:.10g}"
                return f"{usual.scale}. If {size:g} is in {name}, write {meant}"
        if not (usual.limit or usual.low / _FAR <= size <= usual.high * _FAR):
            return f"{usual.scale}. Check the value and its unit"
    return None


def _numbers(config: Config) -> Iterator[tuple[str, Any, list[float]]]:
    """Every key with its value, and the sizes by which that is judged."""
    for name in TABLES:
        if name != "survey" or config.data is None:
            yield from _numbers_in(getattr(config, name), name)
    for stage in config.stages:
        for settings in (stage.cycles[0], stage.cycles[-1], *stage.cycles[1:100]):
            yield from _numbers_in(settings, f"stage.{stage.name}")


def _numbers_in(value: Any, key: str) -> Iterator[tuple[str, Any, list[float]]]:
    name = key.rpartition(".")[2]
    if isinstance(value, Row):
        for axis, places in zip(("x", "depth"), value.positions().T[[0, -1]], strict=True):
            ends = list(dict.fromkeys(places[[0, -1]].tolist()))
            yield f"{key}.{axis}", ends if len(ends) > 1 else ends[0], [np.abs(places).max()]
    elif isinstance(value, Settings):
        for inner, item in value:
            yield from _numbers_in(item, f"{key}.{inner}")
    elif isinstance(value, float):
        yield key, value, [abs(value)]
    elif name == "horizons" and value:
        for index, horizon in enumerate(value):
            yield from ((key, *found[1:]) for found in _numbers_in(horizon, f"{index}.sea_floor"))
    elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
        for index, item in enumerate(value):
            yield from _numbers_in(item, key if isinstance(item, Row) else f"{key}.{index}")
    elif isinstance(value, tuple) and value and not isinstance(value[0], int):
        yield key, value, _sizes(name, value)


def _sizes(name: str, value: tuple[Any, ...]) -> list[float]:
    """A list may begin near zero in any unit, so its largest number speaks for it."""
    if not isinstance(value[0], float | tuple):
        return []
    numbers = np.abs(np.array(value, float))
    if name == "sea_floor":
        return [numbers[:, 1].max()]
    if name in ("smoothing", "spacing", "score_box"):
        return numbers.reshape(len(value), -1).max(axis=1).tolist()
    return [numbers.max()]
