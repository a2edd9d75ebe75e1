"""Models and wavelets in every format."""

import gzip

import h5py
import numpy as np
import pytest
from scipy.io import FortranFile, netcdf_file, savemat

from fwi_hpc import io
from fwi_hpc.domain import Grid, InputError
from fwi_hpc.io.models import Storage, load_model, stated_grid
from fwi_hpc.io.roles import role_of
from tests.io.forms import write

VP = 1500.0 + 30 * np.arange(40) + np.arange(70)[:, None]


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"start/{name}"] = values


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def fortran(path, *records, marker="<u4"):
    with FortranFile(path, "w", marker) as file:
        for record in records:
            file.write_record(record)


def rsf(path, values, more="", form="native_float", kind="<f4"):
    """As copied from another machine, with an earlier program's history above."""
    values.astype(kind).tofile(f"{path}@")
    n2, n1 = values.shape
    path.write_text(
        f'3.0\tsfspike\n\tn1=7 in="stdout"\n\n3.0\tsfmath\n\tn1={n1} n2={n2} {more}\n'
        f'\tdata_format="{form}" in="/var/gone/{path.name}@"\n'
    )


def packed_rsf(path, values):
    header = f'n1={values.shape[1]} n2={len(values)} data_format="native_float" in="stdin"\n'
    path.write_bytes(header.encode() + b"\x0c\x0c\x04" + values.astype("<f4").tobytes())


def netcdf(path, values):
    with netcdf_file(path, "w") as file:
        for name, length in zip("ab", values.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("anything", "f8", ("a", "b"))[:] = values


WRITERS = {
    "matlab": lambda path, v: savemat(path, {"anything": v, "note": "a"}, appendmat=False),
    "matlab struct": lambda p, v: savemat(
        p, {"m": {"vel": v, "vs": v / 2}}, False, do_compression=True
    ),
    "npz": lambda path, v: npz(path, arr_0=v),
    "netcdf": netcdf,
    "rsf": rsf,
    "xdr rsf": lambda path, v: rsf(path, v, form="xdr_double", kind=">f8"),
    "packed rsf": packed_rsf,
    "fortran by trace": lambda path, v: fortran(path, *v.astype(">f4"), marker=">u4"),
    "raw in a record": lambda path, v: fortran(path, np.array(v.shape, "i4"), v, marker="<u8"),
    "raw doubles": lambda path, v: v.tofile(path),
    "big-endian raw doubles": lambda path, v: v.astype(">f8").tofile(path),
    "raw in a column": lambda path, v: npy(path, v.reshape(-1, 1)),
    "raw as text": lambda path, v: np.savetxt(path, v.reshape(-1, 10)),
    "matrix": lambda path, v: np.savetxt(path, v, delimiter=","),
    "segy": lambda path, v: write(path, [({}, trace) for trace in v], code=1),
    "su": lambda path, v: write(path, [({}, trace) for trace in v], su=True, order="<"),
    "npy": npy,
    "fortran npy": lambda path, v: npy(path, np.asfortranarray(v, ">f4")),
    "hdf5": lambda path, v: hdf5(path, x=np.arange(3), anything=v),
    "hdf5 by name": lambda path, v: hdf5(path, Vp=v, rho=0 * v),
    "raw": lambda path, v: v.astype("<f4").tofile(path),
    "big-endian raw": lambda path, v: v.astype(">f4").tofile(path),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("transpose", [None, True])
def test_models_are_known_by_content(tmp_path, form, transpose):
    WRITERS[form](tmp_path / "vp", VP.T if transpose else VP)
    shape = VP.shape if "raw" in form else None
    np.testing.assert_array_equal(io.read_model(tmp_path / "vp", shape, transpose), VP)


def test_an_hdf5_dataset_can_be_named(tmp_path):
    hdf5(tmp_path / "m.h5", a=VP, b=2 * VP)
    with pytest.raises(InputError, match=r"m\.h5:start/a"):
        io.read_model(tmp_path / "m.h5")
    np.testing.assert_array_equal(io.read_model(tmp_path / "m.h5:/start/b"), 2 * VP)


@pytest.mark.parametrize(
    ("form", "values", "shape", "cause"),
    [
        ("raw", VP, None, r"model\.shape"),
        ("raw", VP, (70, 41), "2800 values, not 70 × 41"),
        ("raw", VP, (40, 70), r"model\.shape = \[70, 40\]"),
        ("npy", VP.T, (70, 40), "transposed"),
        ("npy", np.ones((3, 3, 3, 3)), None, "a model is"),
        ("npy", VP.astype(complex), None, "real numbers"),
        ("npy", np.where(VP == 1532, np.nan, VP), None, "trace 3, sample 2 is not finite"),
    ],
    ids=range(7),
)
def test_bad_models_are_refused(tmp_path, form, values, shape, cause):
    WRITERS[form](tmp_path / "vp", values)
    with pytest.raises(InputError, match=cause):
        io.read_model(tmp_path / "vp", shape)


@pytest.mark.parametrize(
    "form", ["segy", "su", "npy", "hdf5", "matlab struct", "npz", "packed rsf"]
)
def test_truncated_models_are_refused(tmp_path, form):
    WRITERS[form](tmp_path / "vp", VP)
    (tmp_path / "vp").write_bytes((tmp_path / "vp").read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        io.read_model(tmp_path / "vp")


def test_an_absurd_hdf5_shape_is_not_allocated(tmp_path):
    with h5py.File(tmp_path / "vp", "w") as file:
        file.create_dataset("vp", (10**6, 10**6), "f4", chunks=True)
    with pytest.raises(InputError, match="1000000 × 1000000"):
        io.read_model(tmp_path / "vp")


GRID = Grid(VP.shape, (12.5, 5.0), (-100.0, 20.0))


def rows(path, header, x, z, values):
    cells = np.column_stack([a.ravel() for a in np.broadcast_arrays(x[:, None], z, values)])
    np.savetxt(path, np.random.default_rng(0).permutation(cells), "%.8g", header=header)


SU_GRID = {(181, "f"): 5, (185, "f"): 20, (189, "f"): 12.5, (193, "f"): -100}
STATING = {
    "rows": lambda p: rows(p, "x z vp", GRID.x, GRID.z, VP),
    "unnamed rows": lambda p: rows(p, "", GRID.x, GRID.z, VP),
    "rows in km": lambda p: rows(p, "X (km) elev (m) V (km/s)", GRID.x / 1e3, -GRID.z, VP / 1e3),
    "rsf": lambda p: rsf(p, VP / 1e3, 'd1=5 o1=20 d2=0.0125 o2=-0.1 unit2=km unit="km/s"'),
    "rsf along x": lambda p: rsf(p, VP.T, "d1=12.5 o1=-100 d2=5 o2=20 label1=X label2=Depth"),
    "numbers": lambda p: npz(p, vp=VP, dx=12.5, dz=5, x0=-100, z0=20),
    "pairs": lambda p: hdf5(p, m=VP, d=[12.5, 5], o=[-100, 20]),
    "vectors": lambda p: savemat(p, {"v": VP.T[::-1], "x": GRID.x, "z": GRID.z[::-1]}, False),
    "su": lambda p: write(p, [(SU_GRID, trace) for trace in VP], su=True),
}


@pytest.mark.parametrize("form", STATING)
def test_what_a_file_states_of_its_grid_and_unit_is_used(tmp_path, form):
    STATING[form](tmp_path / "m")
    stored = load_model(tmp_path / "m", "vp", Storage())
    np.testing.assert_allclose(stored.values, VP, rtol=1e-6)
    assert stated_grid(stored) == GRID
    assert role_of(tmp_path / "m") == "model"


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8", ">f8"])
@pytest.mark.parametrize("factor", [1, 1e-3, 1e-4 / 3])
def test_precision_is_told_from_the_values_and_not_the_size(tmp_path, kind, factor):
    (VP * factor).astype(kind).tofile(tmp_path / "m")
    np.testing.assert_allclose(io.read_model(tmp_path / "m", (70, 40)), VP * factor, rtol=1e-6)
    for shape in (35, 40), (140, 40):
        with pytest.raises(InputError, match="2800 values"):
            io.read_model(tmp_path / "m", shape)


@pytest.mark.parametrize(
    ("writer", "cause"),
    [
        (lambda p: npz(p, vs=VP), r"arrays \(vs\) is meant as vp"),
        (lambda p: fortran(p, VP, VP / 2), "2 arrays in Fortran records"),
        (lambda p: p.write_bytes(gzip.compress(VP.tobytes())), "compressed"),
        (lambda p: p.write_text("n1=4 n2=4 in=/gone"), "Madagascar header"),
        (lambda p: p.write_text("x z vp\n0 0 1\n0 5 1\n9 0 1\n"), "0 rows for x = 9 m, z = 5 m"),
    ],
    ids=range(5),
)
def test_a_refusal_says_what_the_file_is(tmp_path, writer, cause):
    writer(tmp_path / "m")
    with pytest.raises(InputError, match=cause):
        io.read_model(tmp_path / "m")


@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(4000),
        gzip.compress(VP.tobytes()),
        np.random.default_rng(0).normal(size=5000).astype("f4").tobytes(),
        b"TWT,VRMS\n0,1500\n1,1800\n",
        b"x,elevation\n0,-80\n900,-90\n",
        b"Notes on the line\n",
    ],
    ids=range(6),
)
def test_what_is_not_understood_is_given_no_role(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert role_of(tmp_path / "a") == "other"


def test_positions_with_times_are_picks_and_no_geometry(tmp_path):
    (tmp_path / "a").write_text("sx,gx,time\n0,100,0.2\n")
    assert role_of(tmp_path / "a") == "picks"


@pytest.mark.parametrize(("true", "said", "name"), [(5, 1, "ieee"), (1, 5, "ibm")])
def test_models_and_wavelets_under_the_wrong_label(tmp_path, caplog, true, said, name):
    readers = {
        "model": (
            VP,
            lambda path, form: load_model(path, "vp", Storage(sample_format=form)).values,
        ),
        "source": (
            pulse(TIMES[50:150])[None],
            lambda path, form: io.read_wavelet(path, sample_format=form).samples[None],
        ),
    }
    for table, (values, read) in readers.items():
        traces = [({}, trace) for trace in values]
        read(write(tmp_path / "right", traces, code=true), None)
        wrong = write(tmp_path / "wrong", traces, code=true, binary={(3225, "H"): said})
        np.testing.assert_allclose(read(wrong, name), values, rtol=1e-5)
        assert table not in caplog.text
        read(wrong, None)
        assert f'{table}.sample_format = "{name}"' in caplog.messages[-1]


def test_integer_models_are_weighted(tmp_path):
    write(tmp_path / "m", [({"weight": 3}, 8 * trace) for trace in VP], code=3)
    np.testing.assert_array_equal(io.read_model(tmp_path / "m"), VP)


def pulse(t):
    return (t - 0.2) * np.exp(-(((t - 0.2) / 0.04) ** 2))


TIMES = 0.002 * np.arange(200)


@pytest.mark.parametrize(
    "form",
    [
        "segy",
        "su",
        "npy",
        "hdf5",
        "raw",
        "text",
        "matlab",
        "npz",
        "rsf",
        "big-endian raw doubles",
        "raw in a record",
    ],
)
def test_wavelets_in_every_format(tmp_path, form):
    writer = WRITERS.get(form, lambda path, v: np.savetxt(path, v.T))
    writer(tmp_path / "w", pulse(TIMES)[None])
    wavelet = io.read_wavelet(tmp_path / "w", dt=0.002)
    np.testing.assert_allclose(wavelet.samples, pulse(wavelet.time.times), atol=1e-7)
    assert role_of(tmp_path / "w") == "wavelet"
    if form not in ("segy", "su"):
        with pytest.raises(InputError, match=r"source\.dt"):
            io.read_wavelet(tmp_path / "w")


@pytest.mark.parametrize(
    ("times", "header", "factor"),
    [(TIMES - 0.1, "", 1), (TIMES, "time (ms) amplitude", 1e3), (TIMES**1.3 * 1.4, "", 1)],
    ids=["early", "ms", "irregular"],
)
def test_a_text_wavelet_at_any_sampling(tmp_path, times, header, factor):
    np.savetxt(tmp_path / "w", np.column_stack([times * factor, pulse(times)]), header=header)
    wavelet = io.read_wavelet(tmp_path / "w")
    assert (wavelet.time.start, wavelet.time.end) == pytest.approx((times[0], times[-1]))
    np.testing.assert_allclose(wavelet.samples, pulse(wavelet.time.times), atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 0\n2 1\n4 0\n", "milliseconds"),
        ("0 0\n0.004 1\n0.002 0\n", "line 3: times must grow"),
        ("0 0\n0.002 0\n", "not all zero"),
    ],
)
def test_bad_wavelets_are_refused(tmp_path, text, cause):
    (tmp_path / "w").write_text(text)
    with pytest.raises(InputError, match=cause):
        io.read_wavelet(tmp_path / "w")


@pytest.mark.parametrize(
    "writer",
    [
        lambda p, t, w: npy(p, np.column_stack([t, w])),
        lambda p, t, w: npz(p, t=t, w=w),
        lambda p, t, w: savemat(p, {"src": w, "dt": 0.002, "t0": -0.1}, False),
        lambda p, t, w: rsf(p, w[None], "d1=2 o1=-100 unit1=ms"),
    ],
    ids=range(4),
)
def test_a_wavelet_has_the_time_axis_that_its_file_states(tmp_path, writer):
    writer(tmp_path / "w", TIMES - 0.1, pulse(TIMES))
    wavelet = io.read_wavelet(tmp_path / "w")
    np.testing.assert_allclose(wavelet.samples, pulse(wavelet.time.times + 0.1), atol=1e-7)
