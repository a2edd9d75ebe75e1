"""Devito as a contender in the elastic case: velocity and stress, in a plain damping layer."""

import case
import devito as dv
import elastic
import numpy as np

dv.configuration["log-level"] = "ERROR"


def propagation(order):
    vp, vs, rho = (np.pad(values, case.LAYER, mode="edge") for values in elastic.rock())
    extent, origin = case.SPACING * (np.array(vp.shape) - 1), (-case.LAYER * case.SPACING,) * 2
    grid = dv.Grid(vp.shape, extent=tuple(extent), origin=origin)
    (x, z), dt, mu = grid.dimensions, case.DT, rho * vs**2

    def function(name, values, staggered=dv.NODE):
        result = dv.Function(name=name, grid=grid, space_order=0, staggered=staggered)
        result.data[:] = values
        return result

    corners = [np.roll(mu, (-i, -j), (0, 1)) for i in (0, 1) for j in (0, 1)]
    depth = np.pad(np.zeros(case.SHAPE), case.LAYER, "linear_ramp", end_values=1)
    keep = function("keep", 1 - 0.08 * depth**2)
    lame, twice = function("lame", dt * (rho * vp**2 - 2 * mu)), function("twice", 2 * dt * mu)
    shear = function("shear", dt / np.mean(np.reciprocal(corners), axis=0), (x, z))
    bx = function("bx", 2 * dt / (rho + np.roll(rho, -1, 0)), x)
    bz = function("bz", 2 * dt / (rho + np.roll(rho, -1, 1)), z)

    places = {"vx": x, "vz": z, "xx": dv.NODE, "zz": dv.NODE, "xz": (x, z)}
    vx, vz, xx, zz, xz = fields = [
        # One buffer each: the steps are made in place.
        dv.TimeFunction(name=n, grid=grid, space_order=order, staggered=at, save=dv.Buffer(1))
        for n, at in places.items()
    ]
    ex, ez = vx.forward.dx, vz.forward.dy
    equations = [
        dv.Eq(vx.forward, vx + bx * (xx.dx + xz.dy)),
        dv.Eq(vz.forward, vz + bz * (xz.dx + zz.dy)),
        dv.Eq(xx.forward, keep * (xx + lame * (ex + ez) + twice * ex)),
        dv.Eq(zz.forward, keep * (zz + lame * (ex + ez) + twice * ez)),
        dv.Eq(xz.forward, xz + shear * (vx.forward.dy + vz.forward.dx)),
    ]
    source, receivers = (
        dv.SparseTimeFunction(
            name=name, grid=grid, npoint=len(at), nt=elastic.FEW, coordinates=case.SPACING * at
        )
        for name, at in zip("sr", case.BURIED, strict=True)
    )
    modulus = (rho * vp**2 - mu)[tuple(case.BURIED[0][0] + case.LAYER)]
    source.data[:, 0] = (
        -modulus * np.cumsum(case.wavelet()[: elastic.FEW]) * (dt / case.SPACING) ** 2
    )
    sampling = source.inject((xx.forward, zz.forward), source) + receivers.interpolate(
        -(xx + zz) / 2
    )
    operator = dv.Operator(equations + sampling, subs=grid.spacing_map, opt="advanced")

    def work():
        for field in fields:
            field.data_with_halo[:] = 0
        operator.apply(time_m=0, time_M=elastic.FEW - 1)
        return np.pad(np.array(receivers.data).T, ((0, 0), (1, 0)))  # it records after the step

    operator.apply(time_m=0, time_M=1)  # compiles
    return work


if __name__ == "__main__":
    case.serve({"propagation": propagation})
