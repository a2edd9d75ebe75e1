"""The stages that `init` drafts. Each choice follows from a measurement, and says which."""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Model, Survey
from fwi_hpc.domain.units import shown
from fwi_hpc.processing.filters import Band
from fwi_hpc.workflow.appraisal.seafloor import HARD
from fwi_hpc.workflow.appraisal.shear import ElasticTrial
from fwi_hpc.workflow.drafting.elastic import elastic_stage
from fwi_hpc.workflow.drafting.lines import key, note, rounded
from fwi_hpc.workflow.drafting.profile import WATER_VELOCITY

# The first band ends this far above the lowest signal, and the last this far above the first.
_FIRST, _RANGE = 1.55, 2.1
_BANDS = 6
# In 3-D the cost grows with the fourth power of the frequency, so there are fewer and lower bands.
_CUBE_BANDS, _CUBE_FIRST, _CUBE_RANGE = 3, 1.2, 1.9
# An elastic stage costs about ten acoustic ones, so it ends earlier too.
_ELASTIC_BANDS = 4
# In both cases, a batch holds this share of the gathers, within these bounds.
_BATCH, _BATCH_SIZES = 1 / 6, (6, 64)
# Reflections must build the model where diving waves reach less than this share of its depth.
_REACHED = 0.5
# Automatic picks that hop to later arrivals would spoil a model that skips fewer than this share.
_SKIPPED = 0.25
# The share of the near traces that marks clean data. In 3-D they are modelled more coarsely.
_EXACT, _CUBE_EXACT = 0.95, 0.85
_HOLDOUT = 0.08
_KEEP_TREND = key("keep_trend", True, "that penalty spares the rise of velocity with depth")


@dataclass(frozen=True)
class Evidence:
    """What was measured of the data and the starting model. The defaults stand in for no data."""

    usable: Band = (2.0, 12.0)
    offset: float = 6000.0
    """The longest (m)."""
    depth: float = 3000.0
    """Of the model, as far as reflections return within the record."""
    vertical_time: float = 3.0
    """Down to that depth and back (s)."""
    diving_depth: float = 0.0
    skipped: float = 0.0
    """The share of first arrivals that skip a cycle."""
    clear_picks: bool = False
    from_picks: bool = False
    """Whether the starting model is only a profile that was fitted to the first arrivals."""
    floor_excess: float | None = None
    uniform_density: bool = False
    explained: float = 0.0
    """The share of the near traces that the starting model explains."""
    areal: bool = False
    gathers: int = 1
    elastic: ElasticTrial | None = None
    """If it was clearly better."""

    @property
    def exact(self) -> bool:
        """Whether the data are so clean and so acoustic that their amplitudes can be fitted."""
        return self.explained >= (_CUBE_EXACT if self.areal else _EXACT) and not self.hard_floor

    @property
    def reached(self) -> bool:
        """Whether diving waves see enough of the model."""
        return self.diving_depth >= _REACHED * self.depth

    @property
    def hard_floor(self) -> bool:
        return (self.floor_excess or 0) >= HARD

    @property
    def bands(self) -> list[float]:
        """The top (Hz) of each band of a multiscale inversion."""
        low, high = self.usable
        first = min(max(_FIRST * low, min(high / 3, 4.0)), high)
        last = min(max(_RANGE * first, min(high, 3 * first, 10.0)), high)
        if self.areal:
            first = min(max(_CUBE_FIRST * low, high / 4), 4.0, high)
            last = min(max(_CUBE_RANGE * first, 0.7 * high), 2.5 * first, high)
        count = _CUBE_BANDS if self.areal else _BANDS
        return sorted({rounded(top) for top in np.geomspace(first, last, count)})

    @property
    def batches(self) -> list[str]:
        size = 2 * round(np.clip(_BATCH * self.gathers, *_BATCH_SIZES) / 2)
        if not (self.areal or self.elastic) or self.gathers < 2 * size:
            return []
        return [key("batch_size", size, f"of {self.gathers} gathers; a multiple of the ranks")]


def depths(model: Model, survey: Survey, offset: float) -> tuple[float, float, float]:
    """`Evidence.depth`, `vertical_time` and `diving_depth`, in the model's mean column."""
    vp, dz = model.vp.reshape(-1, model.grid.shape[-1]).mean(axis=0), model.grid.spacing[-1]
    times = np.cumsum(2 * dz / vp)
    seen = np.searchsorted(times, survey.time.end).clip(1, len(vp))
    fastest = np.maximum.accumulate(vp[:seen])
    rows = np.flatnonzero(np.diff(fastest) > 0) + 1
    turning = [row for row in rows if _emerges(vp[:row] / vp[row], dz) <= offset]
    return float(seen * dz), float(times[seen - 1]), float(max(turning, default=0) * dz)


def _emerges(sines: Array, dz: float) -> float:
    """The offset of the ray that crosses layers at these sines of its angle, and then turns."""
    return float(2 * dz * np.sum(sines / np.sqrt(1 - sines**2)))


def stages(evidence: Evidence) -> list[list[str]]:
    first = _first_arrivals(evidence)
    detail = _detail(evidence)
    if evidence.elastic:
        detail = elastic_stage(
            evidence.elastic,
            evidence.bands[:_ELASTIC_BANDS],
            evidence.uniform_density,
            evidence.batches,
        )
    return [*([first] if first else []), _macro(evidence), detail, _image(evidence)]


def _first_arrivals(evidence: Evidence) -> list[str]:
    if evidence.from_picks:
        why = "The starting model is only a profile."
    elif evidence.skipped >= _SKIPPED:
        why = f"The starting model skips a cycle on {evidence.skipped:.0%} of the first arrivals."
    else:
        return []
    if (evidence.from_picks or evidence.clear_picks) and not evidence.areal:
        return _stage(f"{why} Picked times need no good start.", "arrivals", "tomography")
    how = "Their shifts" if evidence.areal else "They are too noisy to pick, so their shifts"
    return [
        *_stage(f"{why} {how} are fitted.", "arrivals", "fwi"),
        *evidence.batches,
        key("misfit", "traveltime"),
        key("band", [0, evidence.bands[min(1, len(evidence.bands) - 1)]], "Hz"),
        key("damping", rounded(2 / evidence.bands[0]), "s; keeps the first arrivals"),
        key("cycles", 3),
        key("iterations", 6, "in each cycle"),
        key("max_offset", _ramp(evidence.offset / 2, evidence.offset), "errors grow with offset"),
        key("smoothing_wavelengths", [1.5, 0.4], "times hold no detail"),
    ]


def _macro(evidence: Evidence) -> list[str]:
    reach = (
        f"Diving waves reach {shown(rounded(evidence.diving_depth), 'm')} of the "
        f"{shown(rounded(evidence.depth), 'm')} that the record sees"
    )
    if evidence.reached:
        return note(f"{reach}, so FWI needs no jfwi stage before it.")
    if evidence.hard_floor:
        return note(
            f"{reach}, but there is no jfwi stage: the sea floor is hard. Acoustic modelling makes "
            f"its wide-angle reflection {evidence.floor_excess:.2g} times too strong, and JFWI "
            "would bend the velocity to fit such reflections."
        )
    why = f"{reach}. Below them, reflections must give the velocity."
    widest, tops = min(evidence.offset / 0.9, evidence.depth), evidence.bands[1:3] or evidence.bands
    offsets, last = _ramp(0.67 * widest, 0.9 * widest), evidence.vertical_time + 3.5 / tops[0]
    head = [
        *_stage(why, "macro", "jfwi"),
        key("cycles", 4 if evidence.areal else 8, "each images, then updates the velocity"),
        *evidence.batches,
    ]
    if evidence.exact:
        bands = {"from": [0, tops[0]], "to": [0, evidence.bands[-2:][0]]}
        return [
            *head,
            key("band", bands, "Hz"),
            key("max_reflection_offset", _ramp(0.5 * widest, 1.1 * widest), "m; wide ones last"),
        ]
    return [
        *head,
        key("impedance", {"iterations": 8}, "enough to tell multiples from reflectors"),
        key("band", [0, tops[0]], "Hz; low, but reflections are weak and must beat the noise"),
        key("max_reflection_offset", offsets, "m; wide ones skip a cycle first"),
        key("max_early_offset", rounded(0.85 * widest), "m; farther, reflections overtake them"),
        key("max_time", rounded(last), "s; later come only multiples"),
        key("match_amplitudes", True, "fits times alone, or the velocity would drift"),
        key("misfit", "huber", "what cannot be fitted loses its pull"),
        key("offset_power", 0.5, "far traces hold the moveout"),
        key("smoothing_wavelengths", [0.7, 0.25], "along x and z"),
        key("total_variation", 0.1, "against streaks, which would grow from cycle to cycle"),
        _KEEP_TREND,
        key("holdout", _HOLDOUT, "these traces choose the cycle that is handed on"),
    ]


def _detail(evidence: Evidence) -> list[str]:
    low, high = evidence.usable
    density = ("vp-gardner", "density follows the velocity")
    if evidence.uniform_density:
        density = ("vp", "the density is uniform")
    blocks, iterations = (0.08, "layers stay blocks, and do not ring"), (8, "in each cycle")
    if evidence.hard_floor:
        blocks = (0.01, "a share of the misfit, most of which is elastic and will stay")
        iterations = (12, "in each cycle; the arrivals that can be fitted are weak")
    elif evidence.reached:
        blocks = (0.01, "light, since the diving waves give the thick layers")
        iterations = (16, "in each cycle; no jfwi stage has gone before")
    why = f"Multiscale FWI. The signal stands above the noise from {low:.2g} to {high:.3g} Hz."
    if evidence.exact:
        why += f" The near traces fit to {evidence.explained:.0%}, so amplitudes count."
    tops = evidence.bands
    if (
        evidence.exact and not evidence.reached and not evidence.areal
    ):  # jfwi has been through the lower bands
        tops, iterations = tops[-3:], (16, "in each cycle")
    if evidence.batches:
        iterations = (21, "in each cycle, so every batch has its turn")
    head = [
        *_stage(why, "detail", "fwi"),
        key("band", {"each": [[0, top] for top in tops]}, "Hz; a cycle for each"),
        key("iterations", *iterations),
        *evidence.batches,
        key("parameters", *density),
    ]
    if evidence.areal:
        head += [
            key("min_offset", rounded(WATER_VELOCITY / tops[0] / 2), "m; half a wavelength"),
            key("offset_power", 1, "undoes a point source's spreading, or near traces would rule"),
        ]
    late = key("time_power", 0.5, "late arrivals are weak, and see deepest")
    if evidence.exact:
        return head + [late] * evidence.areal
    smoothing = key("smoothing_wavelengths", [0.3, 0.05], "along x and z; hides the shots' gaps")
    return [
        *head,
        key("match_amplitudes", True, "rock is elastic, which weakens wide angles"),
        late,
        *([] if evidence.areal else [smoothing]),
        key("total_variation", *blocks),
        _KEEP_TREND,
        key("holdout", _HOLDOUT, "these traces choose the cycle that is handed on"),
    ]


def _image(evidence: Evidence) -> list[str]:
    return [
        *_stage("RTM. Flat common-image gathers confirm the velocity.", "image", "migrate"),
        key("band", [0, evidence.bands[-1]], "Hz; a wider one is sharper, and costs far more"),
    ]


def _stage(why: str, name: str, method: str) -> list[str]:
    return [*note(why), "[[stage]]", key("name", name), key("method", method)]


def _ramp(first: float, last: float) -> dict[str, float]:
    return {"from": rounded(first), "to": rounded(last)}
