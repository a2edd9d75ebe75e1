"""Devito as a contender, with a plain damping layer, which is cheaper than a matched one."""

import case
import devito as dv
import numpy as np

dv.configuration["log-level"] = "ERROR"
DT = case.DT


class Solver:
    """The wave equation in one of two forms: "velocity-pressure", or "pressure" alone."""

    def __init__(self, order, form, earth, spread):
        self.order, self.first_order = order, form == "velocity-pressure"
        vp, rho = (np.pad(values, case.LAYER, mode="edge") for values in earth)
        extent, origin = case.SPACING * (np.array(vp.shape) - 1), (-case.LAYER * case.SPACING,) * 2
        self.grid = dv.Grid(vp.shape, extent=tuple(extent), origin=origin)
        x, z = self.grid.dimensions
        depth = np.pad(np.zeros(case.SHAPE), case.LAYER, "linear_ramp", end_values=1)
        self.keep = self.function("keep", 1 - 0.08 * depth**2)
        self.drive = self.function("drive", rho * vp**2 * DT)
        self.bx = self.function("bx", 2 * DT / (rho + np.roll(rho, -1, 0)), staggered=x)
        self.bz = self.function("bz", 2 * DT / (rho + np.roll(rho, -1, 1)), staggered=z)
        self.source, self.receivers = map(self.points, "sr", spread)
        self.source.data[:, 0] = self.force(case.wavelet())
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
        options = {"npoint": len(cells), "nt": case.STEPS, "coordinates": case.SPACING * cells}
        return dv.SparseTimeFunction(name=name, grid=self.grid, **options)

    def force(self, signals):
        return (np.cumsum(signals, axis=0) if self.first_order else signals) * DT / case.SPACING**2

    def step(self, sources, ahead="forward", behind="backward"):
        p, v, keep, drive = self.p, self.v, self.keep, self.drive
        new = getattr(p, ahead)
        if self.first_order:
            equations = [
                dv.Eq(getattr(v[0], ahead), v[0] + self.bx * p.dx),
                dv.Eq(getattr(v[1], ahead), v[1] + self.bz * p.dy),
                dv.Eq(new, keep * (p + drive * dv.div(getattr(v, ahead)))),
            ]
        else:
            spreading = sum(
                dv.Derivative(
                    b * dv.Derivative(p, a, fd_order=self.order, x0={a: a + a.spacing / 2}),
                    a,
                    fd_order=self.order,
                    x0={a: a},
                )
                for a, b in zip(self.grid.dimensions, (self.bx, self.bz), strict=True)
            )
            equations = [dv.Eq(new, p + keep * (p - getattr(p, behind)) + drive * spreading)]
        return [*equations, sources.inject(new, sources * drive)]

    def runner(self, equations):
        operator = dv.Operator(equations, subs=self.grid.spacing_map, opt="advanced")

        def run():
            for field in self.p, *self.v:
                field.data_with_halo[:] = 0
            operator.apply(time_m=0, time_M=case.STEPS - 1)
            return np.array(self.receivers.data).T

        operator.apply(time_m=0, time_M=1)  # compiles
        return run

    def forward(self, before=()):
        return self.runner([*before, *self.step(self.source), self.receivers.interpolate(self.p)])


def propagation(order, form):
    return Solver(order, form, case.earth(), case.BURIED).forward()


def gradient(order, form, every):
    """By the velocity: −2 / (K vp) Σ ∂t p ∂t λ, or the same by parts, at every so many steps."""
    observed = Solver(order, form, case.earth(), case.SURFACE).forward()()
    vp, rho = case.earth(smooth=True)
    solver = Solver(order, form, (vp, rho), case.SURFACE)
    p, grid = solver.p, solver.grid
    sparse = dv.ConditionalDimension("sparse", parent=grid.time_dim, factor=every)
    saved = dv.TimeFunction(
        name="saved", grid=grid, time_dim=sparse, save=-(-case.STEPS // every), space_order=0
    )
    image, residuals = solver.function("image", 0), solver.points("residuals", case.SURFACE[1])
    if solver.first_order:  # before the step, p.forward still holds the last one
        kept, change = p - p.forward, p.backward - p
    else:
        kept, change = p, p.forward - 2 * p + p.backward
    forward = solver.forward([dv.Eq(saved, kept)])
    imaging = dv.Eq(image, image + saved * change)
    adjoint = solver.runner([*solver.step(residuals, "backward", "forward"), imaging])
    inner = np.s_[case.LAYER : -case.LAYER, case.LAYER : -case.LAYER]
    scale = 2 * every * case.SPACING**2 / (DT * rho * vp**3)

    def work():
        residuals.data[:] = solver.force((forward() - observed).T[::-1])[::-1]
        image.data[:] = 0
        adjoint()
        return scale * np.array(image.data)[inner]

    return work


if __name__ == "__main__":
    case.serve({"propagation": propagation, "gradient": gradient})
