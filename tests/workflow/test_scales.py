import re

import pytest

from fwi_hpc import config
from fwi_hpc.config.reference import page
from fwi_hpc.workflow.scales import doubtful_units, ranges_of

LINE = """
[model]
vp = [[0, 1500], [{floor}, 1500], [{floor}, 1700], [{bottom}, 2400]]
shape = [81, 31]
spacing = {cell}
[survey]
sources = {{ first = {first}, step = {bottom}, count = 3, depth = {depth} }}
receivers = {{ first = 0, step = {floor}, count = 21, depth = {depth} }}
dt = {dt}
duration = {duration}
[source]
ricker = {ricker}
[[stage]]
method = "jfwi"
"""
SIZES = {"floor": 80, "bottom": 600, "cell": 20, "first": 200, "depth": 10}
SIZES |= {"dt": 0.008, "duration": 1.6}

# Each key with a sound value on the line, and that value in a mistaken unit.
MISTAKES = [
    ("model.sea_floor", 80, 0.08, "km"),
    ("model.sea_floor", [[0, 60], [1600, 90]], [[0, 0.06], [1.6, 0.09]], "km"),
    ("model.fixed_above", 100, 0.1, "km"),
    ("model.column", 800, 0.8, "km"),
    ("model.smoothing", [300, 100], [300, 0.1], "km"),
    ("model.score_box", [[200, 1400], [0, 500]], [[200, 1400], [0, 0.5]], "km"),
    ("model.q_frequency", 30, 0.03, "kHz"),
    ("preprocess.mute.before", 0.2, 200, "ms"),
    ("preprocess.mute.after", 0.8, 800, "ms"),
    ("preprocess.max_time", 1.2, 1200, "ms"),
    ("preprocess.whiten.length", 0.4, 400, "ms"),
    ("preprocess.fk.velocity", 1200, 1.2, "km/s"),
    ("preprocess.select.receiver_x", [0, 1200], [0, 1.2], "km"),
    ("preprocess.select.exclude_offsets", [[300, 320]], [[0.3, 0.32]], "km"),
    ("preprocess.select.min_offset", 200, 0.2, "km"),
    ("report.horizons", [300], [0.3], "km"),
    ("separation.delay", 0.3, 300, "ms"),
    ("solver.time_step", 0.002, 2, "ms"),
    ("solver.spacing", 20, 0.02, "km"),
    ("source.delay", 0.25, 250, "ms"),
    ("source.ricker", 6, 0.006, "kHz"),
    ("survey.duration", 1.6, 1600, "ms"),
    ("survey.sources.depth", 10, 0.01, "km"),
    ("stage.jfwi.damping", 0.6, 600, "ms"),
    ("stage.jfwi.band", [2, 8], [0.002, 0.008], "kHz"),
    ("stage.jfwi.max_depth", 400, 0.4, "km"),
    ("stage.jfwi.first_step", 50, 0.05, "km/s"),
    ("stage.jfwi.impedance.max_offset", 400, 0.4, "km"),
    ("stage.jfwi.max_reflection_offset", 1200, 1.2, "km"),
    ("stage.jfwi.max_reflection_angle", 40, 0.7, "radians"),
    ("stage.jfwi.max_reflection_time", 1.2, 1200, "ms"),
]


def inputs(tmp_path, *overrides, scale=1):
    sizes = {name: size * scale for name, size in SIZES.items()}
    (tmp_path / "c.toml").write_text(LINE.format(**sizes, ricker=6 / scale))
    loaded = config.load(tmp_path / "c.toml", overrides)
    model = config.load(tmp_path / "c.toml").model.model()
    return loaded, model, loaded.survey.survey(), loaded.source.wavelet()


@pytest.mark.parametrize(("key", "sound", "mistaken", "unit"), MISTAKES)
def test_a_mistaken_unit_is_named_with_its_key(tmp_path, key, sound, mistaken, unit):
    assert doubtful_units(*inputs(tmp_path, f"{key}={sound}")) == []
    (doubt,) = doubtful_units(*inputs(tmp_path, f"{key}={mistaken}"))
    assert doubt.startswith(f"{key} = ") and f"is in {unit}, write" in doubt


def test_the_same_numbers_are_judged_by_the_scale_of_the_survey(tmp_path):
    tank = {"scale": 1e-4}
    assert doubtful_units(*inputs(tmp_path, "model.sea_floor=0.008", **tank)) == []
    doubts = doubtful_units(*inputs(tmp_path, "model.sea_floor=8", "stage.0.max_time=120", **tank))
    assert "is in mm, write 0.008" in doubts[0] and "is in µs, write 0.00012" in doubts[1]
    assert doubtful_units(*inputs(tmp_path, "stage.0.damping=60", scale=100)) == []


def test_a_late_cycle_is_judged_and_a_limit_may_limit_nothing(tmp_path):
    assert doubtful_units(*inputs(tmp_path, "stage.0.max_offset={each=[800,1.2,1500]}"))
    assert not doubtful_units(*inputs(tmp_path, "stage.0.max_offset=1e6", "stage.0.max_time=10"))


def test_every_key_with_a_unit_has_a_range(tmp_path):
    """A new key needs a pattern in `ranges_of`, unless something else judges it."""
    elsewhere = "spacing origin datum vp_bounds min_change elevation first last step rho ricker"
    elsewhere += " duration offset_power time_power"
    ranges = [each for group in ranges_of(*inputs(tmp_path)[1:]) for each in group]
    rows = re.findall(r"^\| `([\w.]+)` \| [^|]*(?:number|list)[^|]* \|(.*)", page(), re.M)
    units = r"\((m|s|Hz|m/s|degrees)\)|\bin (m|s|Hz)\b|^[^|]*\| Seconds"
    keys = {key for key, meaning in rows if re.search(units, meaning)}
    assert len(keys) > 40
    unjudged = {key for key in keys if not any(each.holds(key) for each in ranges)}
    assert {key.rpartition(".")[2] for key in unjudged} <= set(elsewhere.split())
