"""Devito as a contender in a cube, in the forms of `with_devito`."""

import cube
import devito as dv
import numpy as np
from case import serve

dv.configuration["log-level"] = "ERROR"
DT, H = cube.DT, cube.SPACING
BLOCK = 32  # the fastest of 8, 16 and 32


class Solver:
    def __init__(self, order, form, spread, steps, wavelet):
        self.order, self.first_order, self.steps = order, form == "velocity-pressure", steps
        vp, rho = (np.pad(values, cube.LAYER, mode="edge") for values in cube.earth(smooth=True))
        extent, origin = H * (np.array(vp.shape) - 1), (-cube.LAYER * H,) * 3
        self.grid = dv.Grid(vp.shape, extent=tuple(extent), origin=origin)
        depth = np.pad(np.zeros(cube.SHAPE), cube.LAYER, "linear_ramp", end_values=1)
        self.keep = self.function("keep", 1 - 0.2 * depth**2)
        self.drive = self.function("drive", rho * vp**2 * DT)
        self.buoyancies = [
            self.function(f"b{axis}", 2 * DT / (rho + np.roll(rho, -1, n)), staggered=axis)
            for n, axis in enumerate(self.grid.dimensions)
        ]
        self.source, self.receivers = map(self.points, "sr", spread)
        self.source.data[:, 0] = self.force(cube.wavelet(steps, *wavelet))
        own = {"grid": self.grid, "space_order": order}
        if self.first_order:
            self.p = dv.TimeFunction(name="p", staggered=dv.NODE, **own)
            self.v = dv.VectorTimeFunction(name="v", **own)
        else:
            self.p = dv.TimeFunction(name="p", time_order=2, **own | {"space_order": 2 * order})
            self.v = []

    def function(self, name, values, **staggering):
        result = dv.Function(name=name, grid=self.grid, space_order=self.order, **staggering)
        result.data[:] = values
        return result

    def points(self, name, cells):
        options = {"npoint": len(cells), "nt": self.steps, "coordinates": H * cells}
        return dv.SparseTimeFunction(name=name, grid=self.grid, **options)

    def force(self, signals):
        return (np.cumsum(signals, axis=0) if self.first_order else signals) * DT / H**3

    def step(self, sources, ahead="forward", behind="backward"):
        p, v, keep, drive, order = self.p, self.v, self.keep, self.drive, self.order
        new = getattr(p, ahead)
        if self.first_order:
            parts = zip(v, self.buoyancies, (p.dx, p.dy, p.dz), strict=True)
            equations = [dv.Eq(getattr(each, ahead), each + b * slope) for each, b, slope in parts]
            equations.append(dv.Eq(new, keep * (p + drive * dv.div(getattr(v, ahead)))))
        else:
            fluxes = (
                (a, b * dv.Derivative(p, a, fd_order=order, x0={a: a + a.spacing / 2}))
                for a, b in zip(self.grid.dimensions, self.buoyancies, strict=True)
            )
            spreading = sum(dv.Derivative(f, a, fd_order=order, x0={a: a}) for a, f in fluxes)
            equations = [dv.Eq(new, p + keep * (p - getattr(p, behind)) + drive * spreading)]
        return equations + sources.inject(new, sources * drive)

    def runner(self, equations):
        operator = dv.Operator(equations, subs=self.grid.spacing_map, opt="advanced")
        blocks = {each.name: BLOCK for each in operator.parameters if "blk" in each.name}

        def run():
            for field in self.p, *self.v:
                field.data_with_halo[:] = 0
            operator.apply(time_m=0, time_M=self.steps - 1, **blocks)
            return np.array(self.receivers.data).T

        operator.cfunction  # noqa: B018  (compiles)
        return run

    def forward(self, before=()):
        equations = [*before, *self.step(self.source)]
        return self.runner(equations + self.receivers.interpolate(self.p))


def propagation(order, form):
    return Solver(order, form, cube.BURIED, cube.FEW, cube.BRIEF).forward()


def gradient(order, every):
    """Of half the traces' energy: −2 / (K vp) Σ p ∂tt λ, at every so many steps."""
    solver = Solver(order, "pressure", cube.CARPET, cube.STEPS, cube.RICKER)
    p, grid, (vp, rho) = solver.p, solver.grid, cube.earth(smooth=True)
    sparse = dv.ConditionalDimension("sparse", parent=grid.time_dim, factor=every)
    saved = dv.TimeFunction(
        name="saved", grid=grid, time_dim=sparse, save=-(-cube.STEPS // every), space_order=0
    )
    image, residuals = solver.function("image", 0), solver.points("residuals", cube.CARPET[1])
    forward = solver.forward([dv.Eq(saved, p)])
    imaging = dv.Eq(image, image + saved * (p.forward - 2 * p + p.backward))
    adjoint = solver.runner([*solver.step(residuals, "backward", "forward"), imaging])
    scale = 2 * every * H**3 / (DT * rho * vp**3)

    def work():
        residuals.data[:] = solver.force(forward().T)
        image.data[:] = 0
        adjoint()
        return scale * np.array(image.data)[(slice(cube.LAYER, -cube.LAYER),) * 3]

    return work


if __name__ == "__main__":
    serve({"propagation": propagation, "gradient": gradient})
