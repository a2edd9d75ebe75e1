"""Trace editing: which channels, traces and shots of a survey are bad."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc.domain import Array, Gather, Survey
from fwi_hpc.domain.units import shown
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.layout import Layout, grouped, trace_positions
from fwi_hpc.processing.quality import (
    Defect,
    Likeness,
    faults,
    known_median,
    likeness,
    running_median,
)

# The share of noise that condemns one trace, and a channel that has it in most of its traces.
_NOISY_TRACE, _NOISY_CHANNEL = 0.75, 0.5
_LEAST_TRACES = 3
# A shot's strength is taken at these quantiles of the offsets, against so many shots either side.
_NEAR, _SHOTS = np.linspace(0.03, 0.3, 10), 4
# A misfire is weaker or stronger than its neighbours by this factor.
_MISFIRE = 4.0
_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Edits:
    """Arrays have a row for each trace, gather by gather, unless they say otherwise."""

    sources: Array
    receivers: Array
    faults: Array
    """Each trace's `Defect`."""
    strengths: Array
    """For each gather, its amplitude over that of its neighbours."""
    findings: list[str]
    """What is bad, in words."""
    named: bool
    """Whether that includes whole channels or shots."""

    @property
    def unevenness(self) -> float:
        """The rms share by which a gather's strength differs from its neighbours'."""
        sound = np.abs(np.log(self.strengths.clip(1e-30))) < np.log(_MISFIRE)
        return float(np.sqrt(np.mean(np.log(self.strengths[sound]) ** 2))) if sound.any() else 0.0

    def __str__(self) -> str:
        return "; ".join(self.findings) or "no bad channel, trace or shot"

    def layout(self, survey: Survey) -> Layout:
        """The survey that was measured, without its bad traces."""
        kept = [
            (shot.select(good), ids[good])
            for shot, ids in zip(survey.shots, Layout.whole(survey).ids, strict=True)
            if (good := self.faults[ids] == Defect.NONE).any()
        ]
        shots = tuple(replace(shot, index=index) for index, (shot, _) in enumerate(kept))
        return Layout(replace(survey, shots=shots), tuple(ids for _, ids in kept))


@dataclass(frozen=True)
class Measure:
    """A team's task."""

    band: Band

    def __call__(self, gather: Gather) -> Array:
        return np.array(likeness(gather, self.band), np.float32)


def find_edits(survey: Survey, measures: Sequence[Array]) -> Edits:
    """From `Measure` of every shot. A channel that is mostly bad is left out of all shots."""
    traces, ids = Likeness(*np.hstack(measures)), Layout.whole(survey).ids
    sources, receivers = trace_positions(survey)
    alone = faults(traces.level, traces.polarity, traces.noise, _NOISY_TRACE)
    found, findings = np.zeros_like(alone), []

    for noun, labels, names in _recorders(survey, receivers):
        members = [some[found[some] == Defect.NONE] for some in grouped(labels)]
        typical = np.array([_typical(traces, some) for some in members])
        verdicts = faults(typical[:, 0], typical[:, 1], typical[:, 2], _NOISY_CHANNEL)
        found = np.where(found, found, verdicts[labels])
        for fault in np.unique(verdicts[verdicts > 0]):
            bad = [names[label] for label in np.flatnonzero(verdicts == fault)]
            findings.append(
                f"{Defect(fault).name.lower()} {noun}{'s' * (len(bad) > 1)} {_list(bad)}"
            )

    named = bool(findings)
    for fault in np.unique(alone[(alone > 0) & (found == 0)]):
        count = int(np.count_nonzero((alone == fault) & (found == 0)))
        findings.append(f"{count} single {Defect(fault).name.lower()} trace{'s' * (count > 1)}")
    found = np.where(found, found, alone)

    strengths = _strengths(survey, np.where(found, np.nan, traces.amplitude), ids)
    misfired = np.flatnonzero((strengths < 1 / _MISFIRE) | (strengths > _MISFIRE))
    for index in misfired:
        found[ids[index]] = Defect.MISFIRED
    if len(misfired):
        numbers = [str(survey.shots[index].number) for index in misfired]
        findings.append(f"misfired shot{'s' * (len(numbers) > 1)} {_list(numbers)}")
    return Edits(
        sources, receivers, found.astype(np.int8), strengths, findings, named or bool(len(misfired))
    )


def _recorders(survey: Survey, receivers: Array) -> Iterator[tuple[str, Array, list[str]]]:
    """The ways in which traces may share a fault: a noun, each trace's label, and their names."""
    channels = [shot.channels for shot in survey.shots if shot.channels is not None]
    if len(channels) == len(survey.shots):
        numbers, labels = np.unique(np.concatenate(channels), return_inverse=True)
        yield "channel", labels, list(map(str, numbers))
    places, labels = np.unique(receivers, axis=0, return_inverse=True)
    yield "receiver", labels.ravel(), list(map(_place, places))
    offsets = np.concatenate([shot.offsets for shot in survey.shots])
    step = np.ptp(offsets) / (4 * max(len(shot.receivers) for shot in survey.shots)) or 1.0
    _, first, labels = np.unique(np.rint(offsets / step), return_index=True, return_inverse=True)
    yield "channel", labels, [f"at an offset of {shown(x, 'm')}" for x in offsets[first]]


def _place(receiver: Array) -> str:
    return "at " + " and ".join(
        map("{} = {}".format, "xy", (shown(at, "m") for at in receiver[:-1]))
    )


def _typical(traces: Likeness, members: Array) -> Array:
    """The median level, polarity and noise, where enough traces tell them."""
    if len(members) < _LEAST_TRACES:
        return np.full(3, np.nan)
    values = np.array([each[members] for each in traces[1:]])
    enough = np.isfinite(values).sum(axis=1) >= max(_LEAST_TRACES, len(members) / 3)
    return np.where(enough, known_median(values), np.nan)


def _strengths(survey: Survey, amplitudes: Array, ids: Sequence[Array]) -> Array:
    """Amplitudes are compared at the same short offsets, where the earth matters least."""
    near = np.quantile(np.concatenate([shot.offsets for shot in survey.shots]), _NEAR)
    curves = np.full((len(ids), len(near)), np.nan)
    for shot, some in zip(survey.shots, ids, strict=True):
        order = np.argsort(shot.offsets)
        order = order[amplitudes[some][order] > 0]
        if len(order):
            logarithms = np.log(amplitudes[some][order])
            curves[shot.index] = np.interp(near, shot.offsets[order], logarithms, np.nan, np.nan)
    usual = np.transpose([running_median(curve, _SHOTS) for curve in curves.T])
    return np.exp(np.nan_to_num(known_median(curves - usual)))


def _list(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
