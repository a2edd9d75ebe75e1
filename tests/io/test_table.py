from itertools import product

import numpy as np
import pytest

from fwi_hpc import io
from fwi_hpc.domain import InputError
from fwi_hpc.io.vocabulary import DEPTH, VELOCITY


def pair(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return io.read_table(path).pair(DEPTH, VELOCITY, ("m", "m/s"))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(tmp_path, encoding, newline):
    text = 'vp = "modèle.sgy"\nspacing = 20\n'
    (tmp_path / "a").write_bytes(text.replace("\n", newline).encode(encoding))
    assert io.read_text(tmp_path / "a") == text


@pytest.mark.parametrize(
    "text",
    [
        "depth,vp\n0,1500\n80.5,1750.25\n",
        "0, 1500\n80.5, 1750.25",
        "  0   1500\n  80.5   1750.25  # sea floor\n",
        "0\t1500\n80.5   1750.25\n",
        "Depth;VP\n0;1500\n80,5;1750,25\n",
        "depth vp\n0 1500\n80,5 1750,25\n",
        "sep=;\ndepth;vp\n0;1.500\n80,5;1.750,25\n",
        "depth\tvp\n0\t1 500\n80,5\t1 750,25\n",
        '"depth","vp"\n"0","1,500"\n"80.5","1,750.25"\n',
        'depth,vp\n0,1500\n"80,5","1750,25"\n',
        "Well 15/9, 2004\n\nvp,depth,\n1500,0,\n,,\n1750.25,80.5,\n",
        "# Well 7\n# depth (km) vp (km/s)\n0 1.5\n0.0805 1.75025\n",
        "depth|vp\nkm|m/s\n0|1.5D3\n.0805|1.75025e+03\n",
        "depth_km,vp_km_s\n0,1.5\n0.0805,1.75025\n",
        "Tiefe;Geschwindigkeit\n0;1500\n80,5;1750,25\n",
        "layer,depth,vp,note\nwater,0,1500,\nsand,80.5,1750.25,from a log\n",
        "name,rock,age,depth,vp\nA,water,recent,0,1500\nB,sand,Eocene,80.5,1750.25\n",
        "2\n0 1500\n80.5 1750.25\n",
        "Line 7\ndepth vp\n0 1500\n80.5 1750.25\n",
        "2\ndepth,vp\n0,1500\n80.5,1750.25\n",
        "Velocity model\nvp,depth\n1500,0\n1750.25,80.5\n",
    ],
)
def test_one_table_in_many_forms(tmp_path, text):
    np.testing.assert_allclose(pair(tmp_path, text), [[0, 80.5], [1500, 1750.25]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth\tvp\n0\t1,500\n", "line 2: .*decimals or thousands"),
        ("depth,vp\n0,1500\n80,fast\n", "line 3: 'fast' is not a number"),
        ("depth,vp\n0,\n80,1700\n", "line 2: a value is missing"),
        ("depth,vp\n,1500\n80,1700\n90,1800\n", "line 2: a value is missing"),
        ("depth,vp\n#DIV/0!,1500\n80,1700\n", "line 2: '#DIV/0!' is not a number"),
        ("depth,vp\n0,nan\n80,1700\n", "line 2: 'nan' is not a number"),
        ("0,\n80,1700\n90,1800\n", "line 1: a value is missing"),
        ("depth,vp\n0,1500\n80,5,1750,25\n", "line 3: 4 values"),
        ("depth,vp\n0,0,1500,0\n80,5,1750,25\n", "4 unnamed columns"),
        ("depth;vp\n0.5;1500\n80,5;1750\n", "line 3: '80,5' is not a number"),
        ("depth (fathoms),vp\n0,1500\n", "fathoms"),
        ("depth,vp,vp\n0,1500,1600\n", "two columns are named 'vp'"),
        ("depth,vs,rho\n0,1500,1000\n", "no column 'vp'"),
        ("TWT,VRMS\n0,1500\n", "a column 'twt', where 'depth' and 'vp' are needed"),
        ("depth vs\n0 900\n", "a column 'vs'"),
        ("elevation;vp\n0;1500\n", "a column 'elevation'"),
        ("depth,vp\nfathoms,knots\n0,1500\n", "fathoms"),
        ("depth (ms),vp\n0,1500\n", "is in 'ms'"),
        ("All depths are in feet here\n0 1500\n", "line 1: it speaks of ft"),
        ("depth,vp\n", "no rows"),
        ("", "no rows"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_doubt_is_refused_with_its_place(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        pair(tmp_path, text)


HEADERS = [
    "Depth (ft)|Vp (km/s)",
    "Depth ft|Vp km/s",
    "Depth in feet|Velocity in km/sec",
    "Depth（ft）|Vp［km s⁻¹］",
    "DEPTH.FT|VP.KM/S",
    "DEPT.F|VINT [km s-1]",
    "depth_ft|vp_kms",
    "DepthFt|Vp{km/s}",
    "depth/ft|P velocity (kilometres per second)",
    '"Depth, ft"|"Vp, km/s"',
    "Depth (ft, TVD)|Interval velocity [km/s]",
    "TVDSS|VP\nft|km/s",
    "# z|v\n# (ft)|(km/s)",
    "ft|km/s",
]


@pytest.mark.parametrize("header", HEADERS)
def test_units_however_they_are_written_and_split(tmp_path, caplog, header):
    for above, between in product([",", ";", "\t", " ", "   "], repeat=2):
        text = f"{header.replace('|', above)}\n0{between}1.5\n1000{between}1.75\n"
        np.testing.assert_allclose(pair(tmp_path, text), [[0, 304.8], [1500, 1750]], err_msg=text)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Tiefe (km);Geschwindigkeit\n0;1500\n", "read as depth (km), vp (m/s)"),
        ("The profile at our well\n0 1500\n", "'The profile at our well' is not understood"),
        ("# depths in feet\ndepth,vp\n0,1500\n", "speaks of ft"),
        ("depth,vp,vs\n0,1500,0\n", "only depth, vp are read, and not vs"),
        ("# sampled every 10 ft\ndepth,vp,\n0,1500,\n", None),
    ],
)
def test_nothing_is_passed_over_in_silence(tmp_path, caplog, text, words):
    np.testing.assert_array_equal(pair(tmp_path, text), [[0], [1500]])
    assert words in caplog.text if words else not caplog.text


def test_blank_cells_and_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "a").write_text("shot,Time [ms]\n1,250\n2,\n3,NaN\n")
    times = io.read_table(tmp_path / "a").column("time", unit="s", blank=True)
    np.testing.assert_array_equal(times, [0.25, np.nan, np.nan])
    (tmp_path / "a").write_text("amplitude\n0,25\n-1\n1,5\n")
    np.testing.assert_array_equal(
        io.read_table(tmp_path / "a").column("amplitude"), [0.25, -1, 1.5]
    )
