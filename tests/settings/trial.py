"""One cycle of any method on a tiny line, and the register of the checks on its keys."""

import copy
import functools
import inspect
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from fwi_hpc.domain import Gather, Grid, Model, Settings, Survey, TimeAxis
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.engines.oneway import extrapolator, planning
from fwi_hpc.methods import METHODS, descent
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.windows import Separation
from tests.methods.waveform import earth

GRID = Grid((41, 26), (25.0, 25.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
START = Model(GRID, 1800 + 0.3 * Z, np.full(GRID.shape, 2000.0))
LENS = np.exp(-(((X - 500) / 250) ** 2) - ((Z - 200) / 120) ** 2)
TRUTH = Model(GRID, START.vp - 100 * LENS, START.rho + 500 * (Z > 410))
#: From the first shot, trace n has an offset of 50 n metres.
SURVEY = earth.line_of([100, 825], np.arange(100, 951, 50), TimeAxis(0.008, 176))
#: Tomography's second shot lies deep, so that its rays cross the model.
WELL = replace(SURVEY, shots=(SURVEY.shots[0], replace(SURVEY.shots[1], source=(825.0, 600.0))))
LINE = Separation(offsets=(0, 900), times=(0.36, 0.86))
#: The method's result, where that is not a velocity.
IMAGES = {"ipwi": "relative_impedance", "migrate": "image"}

_JOINT = {"impedance": {"iterations": 1, "max_offset": 200}, "max_reflection_angle": 90}
_JMI = {"round_trips": 1, "max_reflection_angle": 90, "reflectivity": "depth", "min_decrease": 0}
#: What a trial runs with, unless told otherwise: as little as shows the method's work.
USUAL = {
    "ipwi": {"max_offset": 900, "time_power": 0},
    "rwi": _JOINT,
    "jfwi": _JOINT | {"reflection_weight": 1},
    "tfwi": {
        "inner_iterations": 1,
        "perturbation_iterations": 1,
        "max_lag": 0.1,
        "max_relative_step": 0.005,
    },
    "jmi": _JMI,
    "rcjmi": _JMI,
    "tomography": {"tikhonov": 0},
    "migrate": {"iterations": 0, "offset_classes": 3, "max_reflection_angle": 90},
}

#: By (method, key). Keys of nested tables have a dot.
CHECKS = {}


def keys_of(settings):
    for key, field in settings.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, Settings):
            yield from (f"{key}.{inner}" for inner in keys_of(field.annotation))
        else:
            yield key


def notices(key, methods=""):
    """Registers a check for these methods, or else for all that have the key and no other check.

    It gets a `Trial`, and must fail if that trial drops the key.
    """

    def register(check):
        for name, method in METHODS.items():
            if name in methods.split():
                CHECKS[name, key] = check
            elif not methods and key in keys_of(method.settings):
                CHECKS.setdefault((name, key), check)
        return check

    return register


@dataclass(frozen=True)
class Blip:
    """A loud, short event on one trace of the first shot. Its pick is `size` / 10 s late."""

    offset: int
    time: float
    size: float = 1.0
    hertz: float = 7.0
    length: float = 0.05

    def added_to(self, gather):
        traces, picks, row = gather.traces.copy(), gather.picks.copy(), self.offset // 50
        late = SURVEY.time.times - self.time
        shape = np.exp(-((late / self.length) ** 2)) * np.sin(2 * np.pi * self.hertz * late)
        traces[row] += 3000 * self.size * shape
        picks[row] += 0.1 * self.size
        return replace(gather, traces=traces, picks=picks)


@dataclass(frozen=True)
class Weakening:
    """The first shot fades with offset, to half its strength."""

    def added_to(self, gather):
        gain = np.interp(gather.shot.offsets, [200, 600], [1, 0.5]).astype(np.float32)
        return replace(gather, traces=gather.traces * gain[:, None])


@functools.cache
def _traces():
    return earth.recorded(TRUTH, SURVEY).traces


@dataclass(frozen=True)
class Line:
    blip: Blip | None = None
    survey: Survey = SURVEY

    def read(self, index):
        shot = self.survey.shots[index]
        arrivals, picks = 0.1 + shot.offsets / 1800, first_arrivals(TRUTH, shot) + 0.05 * index
        gather = Gather(shot, SURVEY.time, _traces()[index], arrivals, picks=picks)
        return self.blip.added_to(gather) if self.blip and index == 0 else gather


@dataclass(frozen=True)
class Run:
    method: str
    rows: list
    outcome: object
    state: dict
    trials: list
    """For each model that the last descent tried, its largest distance from the first."""

    @property
    def update(self):
        image = IMAGES.get(self.method)
        return self.outcome.images[image] if image else self.rows[-1].vp - START.vp

    def history(self, phase=None):
        """The rows of the last phase, unless another is named."""
        return [row for row in self.rows if row.phase == (phase or self.rows[-1].phase)]

    def first_misfit(self, term=None):
        """Of the waveforms or the picks; `term` may also name the phase `impedance`."""
        row = self.history(term if term == "impedance" else None)[0]
        return row.terms.get(term or "waveform", row.misfit)


@dataclass(frozen=True)
class Trial:
    method: str
    dropped: str | None = None

    def __call__(self, blip=None, state=None, **keys):
        """Runs a cycle. `impedance__iterations` stands for `impedance.iterations`."""
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        keys.pop(self.dropped, None)
        run = _run if state is None else _run.__wrapped__
        return run(self.method, blip, state, tuple(sorted(keys.items())))

    def settings(self, **keys):
        """For keys that the scheduler reads."""
        keys.pop(self.dropped, None)
        return METHODS[self.method].settings(**keys)

    def weight(self, blip, term=None, **keys):
        """The factor that the keys put on a blip, judged by the first misfit."""
        base = keys.pop("base", {}) | {"iterations": 0}
        weighted, plain = (self(blip, **base | k).first_misfit(term) for k in (keys, {}))
        return np.sqrt(weighted / plain)

    def tells_apart(self, kept, dropped, **keys):
        """Whether the first blip changes the update or the picks' misfit, and the second hardly."""
        faint = (replace(blip, size=blip.size / 30) for blip in (kept, dropped))
        runs = [self(blip, **keys) for blip in (None, *faint)]
        picks = self.method == "tomography"
        clean, *others = (run.first_misfit() if picks else run.update for run in runs)
        changes = [distance(other, clean) for other in others]
        return changes[0] > max(10 * changes[1], 1e-3)


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


_TABLES = {}


def _tabulated(omega, *rest):
    """JMI's operators take longer to design than a trial takes to run."""
    key = omega.tobytes(), *rest
    if key not in _TABLES:
        _TABLES[key] = extrapolator.tabulate(omega, *rest)
    return _TABLES[key]


@functools.cache
def _run(name, blip, state, keys):
    settings, changes = copy.deepcopy({"iterations": 1} | USUAL.get(name, {})), {}
    source = {}
    for key, value in keys:
        table, _, inner = key.rpartition(".")
        {"": settings, "source": source}.get(table, settings.get(table))[inner] = value
    if source.pop("estimate", False):
        changes["estimation"] = Estimation(
            **{k.removeprefix("estimate_"): source[k] for k in source}
        )
    line = Line(blip)
    if name == "tomography":
        line, changes = Line(blip, WELL), {"vp_bounds": (500.0, 9000.0)}
    setting = earth.context(line, START, {"tolerance": 0.1}, separation=LINE, **changes)
    state, trials, minimize = copy.deepcopy(state or {}), [], descent.minimize

    def watched(problem, first, *args, **options):
        trials.clear()

        def evaluate(x):
            trials.append(np.abs(x - first).max())
            return problem.evaluate(x)

        return minimize(replace(problem, evaluate=evaluate), first, *args, **options)

    with (
        mock.patch.object(descent, "minimize", watched),
        mock.patch.object(planning, "tabulate", _tabulated),
    ):
        rows, outcome = earth.run_cycle(METHODS[name], setting, state=state, **settings)
    return Run(name, rows, outcome, state, trials)
