"""Public files with known traps, against their documented readings."""

import numpy as np
import pytest

from fwi_hpc import io
from fwi_hpc.domain import InputError

CUBE = {"traces": 414, "samples": 75, "dt": 0.004, "max_amplitude": 10827}
SIX = {"traces": 6, "samples": 4, "dt": 0.001, "max_amplitude": 3.21003}
EARLY = {"samples": 8000, "dt": 0.00025, "start_time": -0.1}
READINGS = {
    "viking_small.segy": {
        **{"shots": 4, "traces": 480, "samples": 600, "dt": 0.004, "max_amplitude": 1290.63},
        **{"source_x": [3237, 3312], "receiver_x": [0, 3050]},
        **{"source_depth": [6, 6], "receiver_depth": [10, 10]},
    },
    "unit_test_shot_records_2.segy": {
        **{"shots": 2, "traces": 240, "samples": 501, "dt": 0.002, "source_x": [100, 1100]},
        **{"source_depth": [20, 20], "receiver_depth": [50, 50]},
    },
    "shot_record_*": {"shots": 2, "traces": 198, "samples": 667, "dt": 0.00075},
    "00001034.sgy_first_trace": {"samples": 2001, "dt": 0.002},
    "1.sgy_first_trace": EARLY,
    "1.su_first_trace": EARLY,
    "delay-scalar.sgy": {"start_time": 1.0},
    "long.sgy": {"traces": 3, "samples": 60000, "dt": 0.001},
    "stanzas-unknown-count.sgy": SIX,
    "trace-header-extension1.sgy": SIX,
    "Format3lsb.sgy": CUBE,
    "Format5msb.sgy": CUBE,
    "small.su": {"traces": 25, "samples": 50, "dt": None, "source_x": None},
}


@pytest.fixture
def folder(shared_data):
    return shared_data / "field-files"


def all_samples(path):
    (file,) = io.index_shots(path).files
    return file.read(np.arange(file.layout.count))


@pytest.mark.parametrize("name", READINGS)
def test_reads_as_documented(folder, name):
    facts = io.index_shots(folder / name).summary()
    for key, expected in READINGS[name].items():
        assert facts[key] == (expected and pytest.approx(expected, rel=1e-5)), key


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("00001034.sgy_first_trace", "00001034.sgy_first_trace.npy"),
        ("1.sgy_first_trace", "1.sgy_first_trace.npy"),
        ("1.su_first_trace", "1.sgy_first_trace.npy"),
    ],
)
def test_samples_are_exact(folder, name, truth):
    np.testing.assert_array_equal(all_samples(folder / name)[0], np.load(folder / truth).ravel())


@pytest.mark.parametrize(
    "names",
    [
        ("Format3lsb.sgy", "Format5msb.sgy"),
        ("stanzas-unknown-count.sgy", "trace-header-extension1.sgy"),
    ],
)
def test_two_forms_hold_the_same_samples(folder, names):
    np.testing.assert_array_equal(*(all_samples(folder / name) for name in names))


def test_positive_elevations_are_told_with_their_override(folder, caplog):
    io.open_shots(folder / "unit_test_shot_records_2.segy")
    assert "data.elevations" in caplog.text


def test_a_run_asks_for_a_missing_interval(folder):
    with pytest.raises(InputError, match=r"data\.dt"):
        io.open_shots(folder / "small.su")


def test_the_recorder_that_wrote_ieee_under_ibms_label_is_noticed(folder):
    """Its text header says "MSDOS IEEE" and "High Cut = 123 Hz", and only IEEE shows that cut."""
    path = folder / "00001034.sgy_first_trace"
    assert "looks more like IEEE" in io.index_shots(path).findings.warnings["format"]
    for form, least, most in ("ibm", 1e-2, 1), ("ieee", 0, 1e-6):
        samples = io.read_wavelet(path, sample_format=form).samples
        spectrum = np.abs(np.fft.rfft(samples * np.hanning(len(samples))))
        assert least < spectrum[700:].max() / spectrum.max() < most  # above 175 Hz
