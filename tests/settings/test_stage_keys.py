"""Every key of every method has a check that it does what it says.

Each check runs twice: as it stands, and with its key dropped on the way, when it must fail. For a
new key, write a function under `@notices("key")`. The last test names the keys that lack one.
"""

from unittest import mock

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from fwi_hpc.config import Stage
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Objective
from fwi_hpc.misfits import MISFITS
from fwi_hpc.optimize import Smoother, Tikhonov, TotalVariation
from fwi_hpc.processing.wavelets import mean_frequency
from fwi_hpc.workflow.scheduler.selection import BestCycle
from tests.methods.waveform.earth import WAVELET
from tests.settings.trial import (
    CHECKS,
    GRID,
    START,
    Blip,
    Trial,
    Weakening,
    Z,
    distance,
    keys_of,
    notices,
)

EARLY, REFLECTION, LATE = Blip(500, 0.45), Blip(500, 0.9), Blip(500, 1.15)
FREE = Z >= 60


def terms(run):
    """A blip in each of the method's terms, with the term's name."""
    if run.method == "jfwi":
        return [(EARLY, "early"), (REFLECTION, "reflections")]
    return [(REFLECTION, None)]


def likeness(a, b):
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)


def roughness(values, axis):
    return np.linalg.norm(np.diff(values[:, 3:], axis=axis)) / np.linalg.norm(values)


def growth(run, blip, term=None, **keys):
    """The power of a wild value's size by which the misfit grows."""
    blips = None, *(Blip(blip.offset, blip.time, size) for size in (10, 20))
    none, one, two = (run(each, iterations=0, **keys).first_misfit(term) for each in blips)
    return np.log2((two - none) / (one - none))


# Which data count, and how much


@notices("min_offset")
def _(run):
    assert run.tells_apart(Blip(200, 0.7), Blip(150, 0.7), min_offset=175)


@notices("max_offset")
def _(run):
    assert run.tells_apart(Blip(300, 0.8), Blip(350, 0.8), max_offset=325)


@notices("max_time")
def _(run):
    assert run.weight(REFLECTION, max_time=1.1) == approx(1, abs=0.02)
    assert run.weight(LATE, max_time=1.05) < 0.1


@notices("max_time", "jmi rcjmi migrate")
def _(run):
    assert run.tells_apart(Blip(300, 0.66), Blip(350, 0.92), max_time=0.8)


@notices("max_time", "tomography")
def _(run):
    assert run.tells_apart(Blip(400, 0, 10), Blip(550, 0, 10), max_time=0.3)


@notices("band")
def _(run):
    low, high = (Blip(300, 0.85, hertz=hertz, length=0.2) for hertz in (4, 12))
    assert run.tells_apart(low, high, band=(0, 7))


@notices("band", "tomography")
def _(run):
    with pytest.raises(ValidationError, match="would smear"):
        run(band=(0, 7))


@notices("offset_power")
def _(run):
    for blip, term in terms(run):
        assert run.weight(blip, term, offset_power=1.5) == approx(0.5**1.5, rel=0.03)


@notices("time_power")
def _(run):
    for blip, term in terms(run):
        assert run.weight(blip, term, time_power=2) == approx(blip.time**2, rel=0.05)


@notices("damping")
def _(run):
    for blip, term in terms(run):
        since = blip.time - (0.1 + blip.offset / 1800)
        assert run.weight(blip, term, damping=0.4) == approx(np.exp(-since / 0.4), rel=0.05)


@notices("engine", "fwi")
def _(run):
    """The frequency engine finds much the same update, by other arithmetic."""
    keys = {"frequencies": (5, 7), "min_offset": 300}
    found, stepped = run(engine="frequency", **keys).update, run(**keys).update
    assert likeness(found, stepped) > 0.95 and not np.array_equal(found, stepped)


@notices("engine", "ipwi rwi jfwi")
def _(run):
    with pytest.raises(ValidationError, match="no times of arrival"):
        run.settings(engine="frequency", frequencies=(5,))


@notices("frequencies")
def _(run):
    tone, base = Blip(300, 0.95, hertz=9, length=0.2), {"band": (0, 14)}
    assert run.weight(tone, base=base, frequencies=(4, 9)) > 0.4
    assert run.weight(tone, base=base, frequencies=(4, 5)) < 0.05


@notices("arrivals")
def _(run):
    assert run.weight(EARLY, arrivals="early") == approx(1, abs=0.02)
    assert run.weight(REFLECTION, arrivals="early") < 0.1


@notices("misfit")
def _(run):
    for blip, term in terms(run):
        assert growth(run, blip, term, misfit="l2") == approx(2, abs=0.05)
        assert growth(run, blip, term, misfit="l1") == approx(1, abs=0.05)


@notices("misfit", "tomography")
def _(run):
    for name, power in {"l2": 2, "huber": 1, "l1": 1, "cauchy": 0.5}.items():
        found = growth(run, EARLY, misfit=name, pick_tolerance=0.2, pick_delay=0.0)
        assert found == approx(power, abs=0.15)


@notices("max_shift")
def _(run):
    """tests/misfits has what each misfit makes of it."""
    spy = mock.Mock(wraps=MISFITS["traveltime"])
    with mock.patch.dict(MISFITS, traveltime=spy):
        run(state={}, iterations=0, misfit="traveltime", max_shift=0.21)
    assert {call.args[1].max_shift for call in spy.call_args_list} == {0.21}


@notices("source.estimate_per", "fwi ipwi rwi jfwi tfwi jmi rcjmi")
def _(run):
    keys = {"source__estimate": True, "iterations": 0}
    assert len(run(**keys, source__estimate_per="gather").outcome.wavelets) == 2
    assert len(run(**keys, source__estimate_per="survey").outcome.wavelets) == 1


@notices("source.estimate_every", "fwi ipwi rwi jfwi")
def _(run):
    def moved(every):
        keys = {"source__estimate": True, "source__estimate_every": every}
        first, last = (run(**keys, iterations=n).outcome.wavelets[0].samples for n in (0, 1))
        return distance(last, first)

    assert moved("cycle") == 0
    assert moved("iteration") > 1e-3


@notices("source.estimate_within", "fwi ipwi rwi jfwi")
def _(run):
    def wavelet(blip):
        keys = {"source__estimate": True, "source__estimate_within": 400}
        return run(blip, **keys, iterations=0).outcome.wavelets[0].samples

    assert distance(wavelet(Blip(600, 0.55, 0.1)), wavelet(None)) == 0
    assert distance(wavelet(Blip(300, 0.4, 0.1)), wavelet(None)) > 0.01


@notices("match_amplitudes", "fwi rwi jfwi")
def _(run):
    """At wide angles the data are made half as strong as the model's, and in no way later."""
    matched, plain = (run(Weakening(), **keys).update for keys in ({"match_amplitudes": True}, {}))
    sound, sound_plain = (run(**keys).update for keys in ({"match_amplitudes": True}, {}))
    assert distance(matched, sound) < 0.6 * distance(plain, sound_plain)


@notices("holdout")
def _(run):
    # The first shot's block of a fifth holds the offsets 350 to 500 m.
    assert run.tells_apart(Blip(300, 0.8), Blip(400, 0.8), holdout=0.2)


@notices("patience")
def _(run):
    stage = Stage("any", run.method, (run.settings(holdout=0.1, patience=4),) * 9)
    best = BestCycle(None, stage, {"cycle": 1})
    assert [best.is_over(cycle) for cycle in (5, 6)] == [False, True]


# The shape of an update


@notices("min_depth")
def _(run):
    assert list(run(min_depth=190).update.any(axis=0)[:12]) == list(GRID.z[:12] >= 190)


@notices("max_depth")
def _(run):
    assert list(run(max_depth=190).update.any(axis=0)[3:]) == list(GRID.z[3:] <= 190)


@notices("smoothing")
def _(run):
    """TFWI and JMI add broader scales to it."""
    wide, tall = (run(smoothing=sigma).update for sigma in ((80, 0), (0, 80)))
    assert roughness(wide, 0) < 0.9 * roughness(tall, 0)
    assert roughness(tall, 1) < 0.9 * roughness(wide, 1)
    if "tikhonov" in METHODS[run.method].settings.model_fields:
        raw, smooth = (run(smoothing=s, preconditioner="none").update for s in (0, (60, 40)))
        assert (
            likeness(smooth, Smoother(GRID.shape, (FREE * 60 / 25, FREE * 40 / 25))(raw)) > 0.9999
        )


@notices("smoothing_wavelengths")
def _(run):
    found = run(smoothing_wavelengths=(0.2, 0.15)).update
    metres = np.multiply((0.2, 0.15), 1880 / mean_frequency(WAVELET))
    others = [run(smoothing=tuple(factor * metres)).update for factor in (0.7, 1, 1.4)]
    likes = [likeness(found, other) for other in others]
    assert np.argmax(likes) == 1 and max(likes) > 0.995


def gain(run, **keys):
    """What the keys multiply the gradient by, at each depth."""
    scaled, plain = (
        run(smoothing=0, **each).update[:, 3:] for each in (keys, {"preconditioner": "none"})
    )
    lit = np.abs(plain).max(axis=0) > 1e-3 * np.abs(plain).max()
    ratios = (scaled * plain).sum(axis=0)[lit] / (plain * plain).sum(axis=0)[lit]
    return GRID.z[3:][lit] + 25, ratios / ratios[0]


@notices("preconditioner")
def _(run):
    depths, ratios = gain(run, preconditioner="depth")
    assert ratios == approx(depths / depths[0], rel=0.01)
    hessian = gain(run, preconditioner="hessian")[1]
    assert hessian[-1] > 1.1 and distance(hessian, ratios) > 0.05


@notices("depth_power")
def _(run):
    depths, ratios = gain(run, depth_power=2.5)
    assert ratios == approx((depths / depths[0]) ** 2.5, rel=0.01)


@notices("depth_power", "tfwi")
def _(run):
    low, high = (np.average(Z, weights=run(depth_power=p).update ** 2) for p in (0, 4))
    assert high > low + 25


def penalised(run, key, penalty):
    result = run(**{key: 0.3})
    first, last = result.history()
    data = first.misfit - first.terms.get("penalty", 0)
    expected = 0.3 * data * penalty(result.state[last.phase]["x"])[0]
    assert last.terms.get("penalty") == approx(expected)


@notices("tikhonov")
def _(run):
    first = 0 if run.method == "ipwi" else START.vp
    penalised(run, "tikhonov", Tikhonov(spacing=GRID.spacing, free=FREE, reference=first))


@notices("total_variation")
def _(run):
    penalised(run, "total_variation", TotalVariation(spacing=GRID.spacing, free=FREE, corner=0.05))


@notices("keep_trend")
def _(run):
    first, last = run(total_variation=0.3, keep_trend=True).history()
    assert first.terms["penalty"] == approx(0, abs=1e-9 * first.misfit)
    assert last.terms["penalty"] > 0


@notices("parameters")
def _(run):
    fixed, tied, free, impedance = (
        run(parameters=each).outcome.model
        for each in ("vp", "vp-gardner", "vp-rho", "vp-impedance")
    )
    assert np.array_equal(fixed.rho, START.rho)
    assert tied.rho / START.rho == approx((tied.vp / START.vp) ** 0.25)
    assert distance(free.rho, START.rho) > 1e-4
    # The first update of the velocity is its gradient at what the other unknown holds fixed.
    same, other = (likeness(each.vp - START.vp, fixed.vp - START.vp) for each in (free, impedance))
    assert same > 0.9999 > 0.99 > other


@notices("invert_epsilon")
def _(run):
    assert run(invert_epsilon=False).outcome.model.epsilon is None
    epsilon, delta = run(invert_epsilon=True).outcome.model.thomsen
    assert epsilon.max() > 0 == delta.max()


# The descent


@notices("iterations")
def _(run):
    assert [row.number for row in run(iterations=2).history()] == [0, 1, 2]


@notices("iterations", "migrate")
def _(run):
    with pytest.raises(ValidationError):
        run(iterations=2)


@notices("optimizer")
def _(run):
    """L-BFGS and conjugate gradients begin with the steepest descent, and Newton does not."""
    steepest = run().update
    assert likeness(run(optimizer="cg").update, steepest) > 0.9999
    assert likeness(run(optimizer="newton", inner_iterations=3).update, steepest) < 0.99
    lbfgs, cg = (run(optimizer=each, iterations=2).update for each in ("lbfgs", "cg"))
    assert distance(cg, lbfgs) > 1e-3


@notices("optimizer", "jmi rcjmi")
def _(run):
    cg, steepest = (run(optimizer=each, iterations=4).rows for each in ("cg", "steepest"))
    assert cg[1].misfit == steepest[1].misfit
    assert cg[-1].misfit < steepest[-1].misfit


@notices("inner_iterations")
def _(run):
    one, three = (run(optimizer="newton", inner_iterations=n).update for n in (1, 3))
    assert likeness(one, run().update) > 0.9999 > 0.99 > likeness(three, run().update)


@notices("inner_iterations", "tfwi")
def _(run):
    one, three = (np.abs(run(inner_iterations=n).update).max() for n in (1, 3))
    assert three > 1.2 * one


@notices("first_step")
def _(run):
    assert run(first_step=17).trials[:2] == approx([0, 17])


@notices("min_decrease")
def _(run):
    result = run(iterations=4, min_decrease=0.99)
    assert result.rows[-1].number == 3 and "misfit by less" in result.outcome.ended_early
    assert run(iterations=4, min_decrease=1e-5).outcome.ended_early is None


@notices("min_decrease", "jmi rcjmi")
def _(run):
    result = run(iterations=25, min_decrease=0.99, invert_vp=False)
    assert result.rows[-1].number == 24 and "min_decrease" in result.outcome.ended_early


@notices("target")
def _(run):
    first, one, two, *_ = (row.misfit for row in run(iterations=4, min_decrease=1e-5).history())
    assert run(iterations=4, target=(one + two) / 2 / first).rows[-1].number == 2


@notices("min_relative_change")
def _(run):
    """The velocity is 1800 m/s or more, and less than 2000."""
    assert run(iterations=2, min_relative_change=0.9).rows[-1].number == 1
    assert run(iterations=2, min_relative_change=1e-6).rows[-1].number == 2
    if run.method == "fwi":
        largest = np.abs(run().update).max()
        shares = largest / 1790, largest / 2000
        ends = [run(iterations=2, min_relative_change=s).rows[-1].number for s in shares]
        assert ends == [1, 2]


@notices("min_change")
def _(run):
    assert run(iterations=4, min_change=5000).rows[-1].number == 3
    assert run(iterations=4, min_change=0.01).rows[-1].number == 4


def shots_summed(run, **keys):
    """The shots of each gradient of the last descent, without repeats in a row."""
    seen, evaluate = [], Objective.evaluate

    def watched(objective, x):
        if objective.batch is not None and seen[-1:] != [objective.batch.tolist()]:
            seen.append(objective.batch.tolist())
        return evaluate(objective, x)

    with mock.patch.object(Objective, "evaluate", watched):
        run(state={}, **keys)
    return seen


@notices("batch_size")
def _(run):
    assert list(map(len, shots_summed(run, batch_size=1, iterations=0))) == [1]


@notices("batch_iterations")
def _(run):
    turns = shots_summed(run, batch_size=1, batch_iterations=1, iterations=2)
    assert sorted(turns) == [[0], [1]]


@notices("seed")
def _(run):
    def first(seed):
        return run.settings(batch_size=1, seed=seed).batches(2)[0].tolist()

    other = next((seed for seed in range(1, 20) if first(seed) != first(0)), 1)
    assert shots_summed(run, batch_size=1, seed=other, iterations=0) != [first(0)]


# RWI and JFWI


@notices("impedance.iterations")
def _(run):
    assert run(impedance__iterations=3, iterations=0).history("impedance")[-1].number == 3


@notices("impedance.refine")
def _(run):
    state, fresh = {"carry": run().outcome.carry}, run().first_misfit("impedance")
    refined, anew = (
        run(state=state, iterations=0, impedance__refine=each).first_misfit("impedance")
        for each in (True, False)
    )
    assert refined < 0.95 * fresh and anew == fresh


@notices("impedance.max_offset")
def _(run):
    assert run.weight(Blip(150, 0.8), "impedance", impedance__max_offset=175) == approx(1, abs=0.01)
    assert run.weight(Blip(200, 0.8), "impedance", impedance__max_offset=175) < 0.1


@notices("impedance.time_power")
def _(run):
    assert run.weight(Blip(150, 0.7), "impedance", impedance__time_power=3) == approx(
        0.49, rel=0.05
    )


@notices("impedance.smoothing")
def _(run):
    wide, tall = (
        run(iterations=0, impedance__smoothing=sigma).state["impedance"]["x"]
        for sigma in ((80, 0), (0, 80))
    )
    assert roughness(wide, 0) < 0.8 * roughness(tall, 0)
    assert roughness(tall, 1) < 0.8 * roughness(wide, 1)


@notices("reflectivity")
def _(run):
    imaged = run(iterations=0).outcome.images["relative_impedance"]
    held, moved = (
        run(reflectivity=each).outcome.images["relative_impedance"]
        for each in ("depth", "pseudo-time")
    )
    assert 3 * distance(held, imaged) < distance(moved, imaged)


@notices("reflectivity", "jmi rcjmi")
def _(run):
    imaged = run(invert_vp=False).outcome.images["reflectivity"]
    held, moved = (
        run(reflectivity=each).outcome.images["reflectivity"] for each in ("depth", "pseudo-time")
    )
    assert distance(held, imaged) == 0 < distance(moved, imaged)


@notices("max_reflection_offset")
def _(run):
    assert run.weight(REFLECTION, max_reflection_offset=525) == approx(1, abs=0.01)
    assert run.weight(REFLECTION, max_reflection_offset=475) < 0.1


@notices("max_reflection_angle")
def _(run):
    """The blip was reflected at 23°, and one at 650 m and 0.83 s at 34°."""
    assert run.weight(REFLECTION, max_reflection_angle=40) == approx(1, abs=0.01)
    assert run.weight(REFLECTION, max_reflection_angle=17) < 0.1
    # The default is 40°, which fades over two periods.
    wide = Blip(700, 0.86)
    assert (
        run.weight(wide, max_reflection_angle=None)
        == run.weight(wide, max_reflection_angle=40)
        < 0.95
    )


@notices("max_reflection_angle", "jmi rcjmi")
def _(run):
    """They were reflected at 13° and at 23°."""
    assert run.tells_apart(Blip(250, 0.8), REFLECTION, max_reflection_angle=19)


@notices("max_reflection_angle", "migrate")
def _(run):
    gathers = run(max_reflection_angle=30).outcome.gathers["gathers"]
    offset, live = gathers.coordinates[1], gathers.values[:, 1].any(axis=0)
    assert np.degrees(np.arctan2(offset / 2, GRID.z[live][0] - 30)) == approx(31, abs=3)


@notices("max_reflection_time")
def _(run):
    assert run.weight(REFLECTION, max_reflection_time=1.1) == approx(1, abs=0.01)
    assert run.weight(LATE, max_reflection_time=1.1) < 0.1


@notices("late_reflection_weight")
def _(run):
    assert run.weight(LATE, max_reflection_time=1, late_reflection_weight=0.4) == approx(
        0.4, rel=0.03
    )


def only_the_reflections(run, expected, **keys):
    for blip, term in terms(run):
        assert run.weight(blip, term, **keys) == approx(
            1 if term == "early" else expected, rel=0.05
        )


@notices("reflection_offset_power")
def _(run):
    only_the_reflections(run, 0.25, reflection_offset_power=2)


@notices("reflection_time_power")
def _(run):
    only_the_reflections(run, REFLECTION.time**3, reflection_time_power=3)


@notices("reflection_weight")
def _(run):
    only_the_reflections(run, 3, reflection_weight=3)


@notices("reflection_misfit")
def _(run):
    for blip, term in terms(run):
        power = growth(run, blip, term, reflection_misfit="l1")
        assert power == approx(2 if term == "early" else 1, abs=0.05)


@notices("max_early_offset")
def _(run):
    assert run.weight(EARLY, "early", max_early_offset=525) == approx(1, abs=0.01)
    assert run.weight(EARLY, "early", max_early_offset=475) < 0.1
    assert run.weight(REFLECTION, "reflections", max_early_offset=475) == approx(1, abs=0.01)


# TFWI


@notices("scheme")
def _(run):
    """Each descends its own misfit, and reports the other."""
    nested, own = (run(scheme=each) for each in ("nested", "data-space"))
    assert nested.rows[0].misfit == own.rows[0].terms["waveform"]
    assert likeness(nested.update, own.update) < 0.99


@notices("nested_form")
def _(run):
    """As printed, nothing smooths the steps unless `smoothing` is given, which both forms obey."""
    keys = {"scheme": "nested", "nested_form": "printed", "inner_iterations": 2}
    rough, smooth = (run(**keys, **more).update for more in ({}, {"smoothing": 100}))
    assert np.array_equal(rough, run(**keys, smoothing_wavelengths=3).update)
    assert roughness(smooth, 0) < 0.8 * roughness(rough, 0)


@notices("max_lag")
def _(run):
    lags = run(iterations=0, max_lag=0.25).outcome.gathers["lag_gathers"].coordinates
    assert lags[-2] < 0.25 <= lags[-1] == -lags[0]


@notices("lag_penalty")
def _(run):
    """With one iteration, the extended misfit is the waveforms' over 1 + gain / penalty."""
    rows = (run(iterations=0, lag_penalty=each).rows[0] for each in (0.1, 0.4))
    cheap, dear = (row.terms["waveform"] / row.misfit - 1 for row in rows)
    assert cheap == approx(4 * dear, rel=1e-3)


@notices("perturbation_iterations")
def _(run):
    """It rises towards the extended misfit from below."""
    one, three = (run(iterations=0, perturbation_iterations=n).rows[0] for n in (1, 3))
    assert 1.1 * one.misfit < three.misfit < one.terms["waveform"]


@notices("min_shift")
def _(run):
    state = run().state | {"shifts": np.array([0.3, 0.1])}
    assert "shifts have fallen" in str(
        run(state=state, iterations=2, min_shift=0.11).outcome.ended_early
    )
    assert "shifts have fallen" not in str(
        run(state=state, iterations=2, min_shift=0.09).outcome.ended_early
    )


@notices("max_relative_step")
def _(run):
    assert np.abs(run(max_relative_step=0.01).update / START.vp).max() == approx(0.006)


# JMI and RCJMI


@notices("invert_vp")
def _(run):
    result = run(invert_vp=False)
    assert result.outcome.images["reflectivity"].any() and not result.update.any()


def mean_depth(values):
    return np.average(Z, weights=values**2)


@notices("preconditioner", "jmi rcjmi")
def _(run):
    """The source's wave is weaker at depth."""
    lit, plain = (
        run(preconditioner=each, invert_vp=False).outcome.images["reflectivity"]
        for each in ("illumination", "none")
    )
    assert mean_depth(lit) > mean_depth(plain) + 10


@notices("illumination_floor")
def _(run):
    base = {"constraint": 0} if run.method == "rcjmi" else {}
    low, high = (run(illumination_floor=each, **base).update for each in (0.01, 1))
    assert mean_depth(low) > mean_depth(high) + 5


@notices("flattening")
def _(run):
    base = {"constraint": 0} if run.method == "rcjmi" else {}
    flat, plain = (run(flattening=each, **base).update for each in (0.005, 0))
    assert np.abs(np.diff(flat[:, 3:])).sum() < 0.8 * np.abs(np.diff(plain[:, 3:])).sum()


@notices("round_trips")
def _(run):
    """A second trip adds multiples, which a first image is too weak to make loud."""
    one, two, three = (run(round_trips=n).rows[-1].misfit for n in (1, 2, 3))
    assert abs(two - one) > 3 * abs(three - two)


@notices("avo_gradient")
def _(run):
    """The more a reflection grows with its angle, the weaker the reflector that explains it."""
    sizes = [
        np.linalg.norm(run(avo_gradient=g, invert_vp=False).outcome.images["reflectivity"])
        for g in (0, 1, 2)
    ]
    assert sizes[0] > sizes[1] > sizes[2]


@notices("remove_direct_wave")
def _(run):
    blips = Blip(300, 0.8), Blip(300, 0.4)
    assert run.tells_apart(*blips, remove_direct_wave=True)
    assert not run.tells_apart(*blips, remove_direct_wave=False)


def steps(run, **keys):
    """What the constraint adds to the velocity."""
    return run(**keys).update - run(constraint=0).update


@notices("constraint")
def _(run):
    assert steps(run, constraint=0.2).any()
    assert steps(run, constraint=0.6) == approx(3 * steps(run, constraint=0.2))


@notices("constraint_form")
def _(run):
    """The printed form has a weight of its own."""
    assert steps(run, constraint_form="printed", constraint=0).any()


@notices("constraint_rate")
def _(run):
    slow, fast = (steps(run, constraint_form="printed", constraint_rate=n) for n in (2, 6))
    assert slow.any() and fast == approx(3 * slow)


@notices("gardner_exponent")
def _(run):
    """Density takes its share of a step in impedance."""
    assert np.ptp(steps(run, gardner_exponent=0.25)) / np.ptp(steps(run)) == approx(0.8, abs=0.1)


@notices("low_cut_sigma")
def _(run):
    short, long = (roughness(steps(run, low_cut_sigma=sigma), 1) for sigma in (15, 300))
    assert long < 0.8 * short


@notices("median_width")
def _(run):
    narrow, wide = (roughness(steps(run, median_width=w, low_cut_sigma=15), 0) for w in (0, 500))
    assert wide < 0.95 * narrow


@notices("fit_scale")
def _(run):
    """Steps that are too small for the image are scaled up, and then count as explaining it."""
    fitted, plain = (
        np.linalg.norm(run(fit_scale=each, iterations=3).update) for each in (True, False)
    )
    assert fitted < 0.95 * plain


def cauchy(result, weight, corner):
    norm = np.log1p((result.outcome.images["reflectivity"] / corner) ** 2).mean()
    assert result.rows[-1].terms["penalty"] == approx(0.5 * weight * norm)


@notices("sparsity")
def _(run):
    cauchy(run(sparsity=0.2), 0.2, 0.025)


@notices("sparsity_corner")
def _(run):
    cauchy(run(sparsity_corner=0.004), 0.05, 0.004)


# Tomography and migration


@notices("pick_tolerance")
def _(run):
    """Huber's cost of a wild pick is its size times the tolerance."""
    keys = {"iterations": 0, "misfit": "huber", "pick_delay": 0.0, "pick_tolerance": 0.03}
    one, two = (run(Blip(500, 0, size), **keys).first_misfit() for size in (10, 20))
    assert 36 * (two - one) == approx(0.03 * 1.0, rel=1e-3)


@notices("pick_delay")
def _(run):
    """The second shot's picks are 50 ms late."""
    survey, gather, given = (
        run(iterations=0, misfit="l2", pick_delay=each) for each in ("survey", "gather", 0.07)
    )
    assert survey.first_misfit() - gather.first_misfit() == approx(0.5 * 0.025**2, rel=0.3)
    assert given.outcome.merits["pick_delay"] == 0.07


@notices("regularization")
def _(run):
    """Occam's steps carry their unknowns on to the next cycle, and a descent does not."""
    assert run(regularization="errors").outcome.carry
    assert not run(regularization="smoothing").outcome.carry


@notices("pick_error")
def _(run):
    outcome = run(iterations=0, pick_error=0.004).outcome
    assert outcome.merits.get("chi2") == approx((outcome.picks.rms / 0.004) ** 2)


@notices("min_chi2")
def _(run):
    keys = {"regularization": "errors", "pick_delay": "gather", "pick_error": 0.002}
    assert run(iterations=4, min_chi2=0.9, **keys).outcome.merits["chi2"] == approx(0.9, rel=0.15)


@notices("positions")
def _(run):
    assert list(run(positions=(300.0, 710.0)).outcome.gathers["gathers"].x) == [300, 700]
    assert len(run(positions=4).outcome.gathers["gathers"].x) == 4


@notices("offset_classes")
def _(run):
    assert run(offset_classes=5).outcome.gathers["gathers"].coordinates == approx(
        np.linspace(0, 850, 5)
    )


@notices("gain_window")
def _(run):
    """The shorter the window, the more alike the samples."""
    gathers = (run(gain_window=each).outcome.gathers["gathers"].values for each in (0, 400, 50))
    none, long, short = (np.abs(each).max() / each.std() for each in gathers)
    assert none > long > short


@pytest.mark.parametrize(("method", "key"), sorted(CHECKS))
def test_the_key_does_what_it_says_and_its_check_notices_when_it_does_not(method, key):
    CHECKS[method, key](Trial(method))
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        CHECKS[method, key](Trial(method, dropped=key))


def test_every_key_has_a_check():
    wanted = {(name, key) for name, method in METHODS.items() for key in keys_of(method.settings)}
    assert sorted(wanted - set(CHECKS)) == []
