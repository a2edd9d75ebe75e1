import numpy as np
import pytest

from fwi_hpc.config.report import WellSettings
from fwi_hpc.domain import Grid, InputError
from fwi_hpc.io.wells import read_well

# 100 us/ft is 3048 m/s, and 1000 ft are 304.8 m.
LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
STRT.FT 3000 :
STOP.FT 1000 :
STEP.FT -1000 :
NULL. -111 :
~Curves
DEPT.FT : depth
DTSM.US/F : shear
DT  .US/F : sonic
~A
3000 300 50
2000 300 -111
1000 300 100
"""


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "well").write_bytes(text.encode(encoding))
    return read_well(tmp_path / "well", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_las_file_logged_upwards_in_feet(tmp_path, encoding):
    log = read(tmp_path, LAS.replace("\n", "\r\n"), encoding)
    assert log.depth == pytest.approx([304.8, 609.6, 914.4])
    assert log.vp == pytest.approx([3048, np.nan, 6096], nan_ok=True)


def test_settings_choose_the_curve_and_overrule_units(tmp_path):
    log = read(tmp_path, LAS, curve="dtsm", unit="us/m", depth_unit="m")
    assert (log.depth[0], log.vp[0]) == pytest.approx((1000, 1e6 / 300))


def test_vertical_depth_is_preferred(tmp_path):
    assert read(tmp_path, "MD,TVD,Vp\n100,90,2000\n200,150,2100").depth.tolist() == [90, 150]


@pytest.mark.parametrize(
    "text",
    [
        "304.8 3048\n609.6 6096",
        "Depth (ft),GR,Vp (ft/s)\n1000,5,10000\n2000,,20000",
        "depth_km;velocity [km/s]\n0,3048;3,048\n0,6096;6,096",
        "DEPTH_M,DT_US_FT\n304.8,100\n400,-999.25\n500,\n609.6,50",
        "depth,DTCO (µs/ft)\n304.8,100\n609.6,50",
        "z\tsonic (usec/m)\n304.8\t328.08399\n609.6\t164.04199",
        "depth,DT\nm,us/ft\n304.8,100\n609.6,50",
        "DEPTH,GR,DT\nm,gAPI,us/ft\n304.8,50,100\n609.6,60,50",
        "DEPTH DT RHOB\nF US/F G/C3\n1000 100 2.1\n2000 50 2.2",
        "DEPT.F;DT.US/F\n1000;100\n2000;50",
        "MD,TVD,TVDSS,VP\n400,330,304.8,3048\n800,635,609.6,6096",
        "TVDSS,VP\n-304.8,3048\n-609.6,6096",
        "depth,DT_S,DT (us/ft),DTCO (us/ft)\n304.8,200,,100\n609.6,90,-999.25,50",
        "depth,vp,DT usec/ft\n304.8,0,100\n609.6,0,50",
        LAS.replace("DTSM", "DT  ").replace("DT  .US/F : sonic", "DTCO.US/F :").partition("~A")[0]
        + "~A\n1000 -111 100\n2000 -111 50",
    ],
)
def test_tables_in_the_usual_units(tmp_path, text):
    log = read(tmp_path, text)
    logged = np.isfinite(log.vp)
    assert log.depth[logged] == pytest.approx([304.8, 609.6])
    assert log.vp[logged] == pytest.approx([3048, 6096])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,DT\n1,180\n2,190", "states no unit; set the well's `unit`"),
        ("depth,vp\n1,2.1\n2,2.2", "no rock has"),
        ("depth,GR,DTS\n1,80,200\n2,90,200", r"no velocity or sonic curve .*\(depth, gr, dts\)"),
        ("twt,vp\n1,2000\n2,2100", "no depth curve"),
        ("1 2 3\n4 5 6", "3 unnamed columns"),
        ("depth,vp\n1,-999.25\n2,2000", "fewer than two"),
        (LAS.replace("DEPT.FT", "TIME.MS"), "set the well's `depth_unit`"),
        (LAS.replace("300 50", "300 fifty"), "not a number"),
        (LAS.partition("~A")[0], "fewer than two"),
        (LAS + "500 300", "cannot be read as LAS"),
    ],
)
def test_a_doubtful_log_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_well_is_placed_in_the_model(tmp_path):
    file, grid = tmp_path / "well.csv", Grid((11, 11), (100, 100))
    file.write_text("depth,vp\n130,2000\n530,2200\n2030,3000")
    assert WellSettings(file=file, x=500, elevation=30).load(grid).depth.tolist() == [100, 500]
    with pytest.raises(InputError, match="outside the model"):
        WellSettings(file=file, x=5000).load(grid)
    with pytest.raises(InputError, match="positive down"):
        WellSettings(file=file, x=500, elevation=3000).load(grid)
