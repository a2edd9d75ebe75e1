"""How far to trust a run's model, from measures that need no true one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwi_hpc.processing.pick_table import PickFit
from fwi_hpc.report.contents import Fit, Run

WORDS = GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"

#: The values from which a measure is doubtful, and bad.
UNEXPLAINED = 0.45, 0.85
SKIPPED = 0.15, 0.6
AT_BOUNDS = 0.02, 0.15
CHI2 = 2.5, 16.0
PICK_SHARE = 0.05, 0.15
# The true velocity of the gas cloud's demo bends its gathers as if it were 3.5% too high.
BEND = 0.0425, 0.15


@dataclass(frozen=True)
class Verdict:
    word: str
    reasons: list[str]
    advice: list[str]
    """What to try next."""


class _Sign(NamedTuple):
    grade: int
    """A place in `WORDS`."""
    reason: str
    advice: str = ""


def judge(run: Run) -> Verdict:
    """The worst sign decides. What the checks of the input found may explain it."""
    concerns = run.diagnosis.concerns if run.diagnosis else []
    # A fit that no model could make good cannot show this one to be bad.
    most = 1 if any(each.unfittable for each in concerns) else 2
    fit = (sign._replace(grade=min(sign.grade, most)) for sign in _fit(run))
    signs = [*_progress(run), *fit, *_bounds(run), *_moveout(run)]
    grade = max([0, *(sign.grade for sign in signs), *(int(each.lasting) for each in concerns)])
    if not grade:
        return Verdict(GOOD, [sign.reason for sign in signs], [])
    worst = sorted((sign for sign in signs if sign.grade), key=lambda sign: -sign.grade)
    causes = [
        _Sign(1, each.cause[0].upper() + each.cause[1:], each.remedy)
        for each in sorted(concerns, key=lambda each: not each.lasting)
    ]
    advice = dict.fromkeys(sign.advice for sign in (*causes, *worst) if sign.advice)
    reasons = [sign.reason for sign in (*worst[:1], *causes, *worst[1:])]
    return Verdict(WORDS[grade], reasons, list(advice))


def _grade(value: float, limits: tuple[float, float]) -> int:
    return sum(bool(value >= limit) for limit in limits)


def _progress(run: Run) -> Iterator[_Sign]:
    if run.status["state"] != "finished":
        yield _Sign(1, "The run is not finished.", "Give the same command again, to go on.")


def _fit(run: Run) -> Iterator[_Sign]:
    last = run.results.get(list(run.models)[-1]) if run.models else None
    if last and last.picks:
        yield from _times(last.picks)
        return
    measured = [(name, results) for name, results in run.results.items() if results.after]
    if not measured or (run.models and measured[-1][0] != list(run.models)[-1]):
        off = not any(results.failure for results in run.results.values()) and run.results
        yield _Sign(
            1,
            "The fit of the last model has not been measured.",
            "Leave report.enabled on, so that it is." if off and not measured else "",
        )
        return
    name, results = measured[-1]
    assert results.after is not None
    waveforms = not any(s.name == name and s.method in _NO_WAVEFORMS for s in run.start.stages)
    yield from _waveforms(results.after) if waveforms else _smooth_model(results.after)


# Their models are smooth, and so cannot explain the reflections however good they are.
_NO_WAVEFORMS = ("tomography", "migrate", "tfwi")


def _times(fit: PickFit) -> Iterator[_Sign]:
    """Errors that were estimated from this fit cannot judge it, so the times themselves do."""
    advice = (
        "Look at the residuals by shot and receiver, and correct the picks or the positions that "
        "stand out. If they follow the offset, widen model.vp_bounds or use finer cells."
    )
    share = fit.rms / float(np.median(fit.picked))
    grade = _grade(share, PICK_SHARE)
    if fit.chi2 is not None and not fit.estimated:
        grade = max(grade - 1, _grade(fit.chi2, CHI2))
    yield _Sign(grade, f"The model fits {fit}: {share:.1%} of the usual time.", advice)


def _waveforms(fit: Fit) -> Iterator[_Sign]:
    yield _Sign(
        _grade(fit.unexplained, UNEXPLAINED),
        f"The residual has {fit.unexplained:.0%} of the data's energy.",
        "Look at the residual gathers. If whole arrivals are left, check the geometry, the surface "
        "and the wavelet; if only noise is, narrow the band.",
    )
    yield from _skipping(fit)


def _smooth_model(fit: Fit) -> Iterator[_Sign]:
    yield _Sign(
        1,
        "The last stage leaves a smooth model, whose waveforms cannot prove it right.",
        "Add an fwi stage.",
    )
    yield from _skipping(fit)


def _skipping(fit: Fit) -> Iterator[_Sign]:
    if fit.skipped_share is None:
        yield _Sign(2, "No modelled arrival resembles a recorded one.", "Check the geometry.")
        return
    first, later = fit.skipped.sum(axis=1)
    yield _Sign(
        _grade(fit.skipped_share, SKIPPED),
        f"{fit.skipped_share:.0%} of the traces have an arrival that is cycle-skipped.",
        "Begin with a tomography stage, or with lower frequencies and shorter offsets."
        if first >= later
        else "They are mostly reflections: give jfwi more cycles, or end fwi at a lower band.",
    )


def _bounds(run: Run) -> Iterator[_Sign]:
    if run.frames:
        lower, upper = run.at_bounds(run.frames[-1].vp)
        share = (lower | upper).sum() / run.start.free.sum()
        if grade := _grade(share, AT_BOUNDS):
            yield _Sign(
                grade,
                f"{share:.0%} of the free cells have run into a bound of the velocity.",
                "Widen model.vp_bounds if the rock can be so slow or fast; else the inversion is "
                "fitting something that the model cannot explain.",
            )


def _moveout(run: Run) -> Iterator[_Sign]:
    ratio = run.cycles[-1].get("merits", {}).get("velocity_ratio") if run.cycles else None
    if ratio is not None:
        yield _Sign(
            _grade(abs(ratio - 1), BEND),
            f"The common-image gathers' residual moveout is that of a {abs(ratio - 1):.1%} error "
            "in velocity.",
            "Add cycles of jfwi before the fwi stage.",
        )
