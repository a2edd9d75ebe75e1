"""Born modelling extended over time lag, and its derivative (Biondi and Almomin, SEP report 150).

With G the wave equation's inverse, u = G s the source's field, R the receivers, and ∗ the sum
over lags, a perturbation p(x, τ) and a change δ of the background give

    L p = R G [p ∗ u_tt]        T δ = R G [p ∗ G(δ ∂tt u_tt) + δ ∂tt G(p ∗ u_tt)].

Both p and δ are losses of compliance, 1 / K. The field u_tt is that of the wavelet's derivative.
Anisotropy and Q stay as they are. With Q, δ scatters the stress and not its elastic part, so T is
the derivative of L to within about 1 / Q.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array, Shot
from fwi_hpc.engines.acoustic2d.extended.fields import MOVIES, LagFields, Movie, StrainedShot
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium
from fwi_hpc.engines.acoustic2d.propagator import AcousticPropagator
from fwi_hpc.engines.acoustic2d.scheme import Scheme
from fwi_hpc.engines.acoustic2d.shot import AcousticShot
from fwi_hpc.engines.base import Propagator
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import WIDEST, register_start
from fwi_hpc.engines.fd.time_stepping import TimeStepping
from fwi_hpc.parallel import Patch


@dataclass(frozen=True, eq=False)
class _LagStepping(TimeStepping):
    """Runs `margin` steps longer at both ends, and fires the wavelet's second derivative."""

    margin: int
    every: int
    length: int

    @property
    def start(self) -> float:
        return super().start - self.margin * self.dt

    @property
    def interval(self) -> int:
        return self.every

    @property
    def snapshots(self) -> int:
        return self.length // self.every

    @cached_property
    def source(self) -> Array:
        return np.pad(np.diff(super().source, 2), 1) / self.dt**2


@dataclass(frozen=True, eq=False)
class Extension:
    """A propagator's time-lag axis, which reaches at least `max_lag` to either side of zero.

    A perturbation is a (column, lag, row) cube on the mesh's `cells`. It is a relative change of
    the `reference` modulus, and stands for the same change of 1 / K in any other medium. Its
    rows in the PML have no effect.
    """

    propagator: AcousticPropagator
    reference: AcousticMedium
    max_lag: float

    @classmethod
    def of(cls, propagator: Propagator, reference: AcousticMedium, max_lag: float) -> "Extension":
        assert isinstance(propagator, AcousticPropagator), "no other engine has time lags"
        return cls(propagator, reference, max_lag)

    @property
    def lag_step(self) -> float:
        """The time between snapshots."""
        return self._interval * self.propagator.scheme.stepping.dt

    @property
    def lags(self) -> Array:
        half = int(np.ceil(self.max_lag / self.lag_step - 1e-6))
        return self.lag_step * np.arange(-half, half + 1)

    @property
    def cells(self) -> tuple[slice, slice]:
        """The part of the mesh that holds the model, in whole registers."""
        x, z = self.propagator.scheme.mesh.x, self.propagator.scheme.mesh.z
        top, bottom = (register_start(row, WIDEST) for row in (z.first + 1, z.first + z.inner))
        return slice(x.first, x.first + x.inner), slice(top - WIDEST, bottom)

    @property
    def shape(self) -> tuple[int, int, int]:
        columns, rows = self.cells
        return columns.stop - columns.start, len(self.lags), rows.stop - rows.start

    @property
    def positions(self) -> tuple[Array, Array]:
        """The x of a cube's columns and the z of its rows."""
        mesh = self.propagator.scheme.mesh
        x, z = (
            axis.position(np.arange(part.start, part.stop))
            for axis, part in zip((mesh.x, mesh.z), self.cells, strict=True)
        )
        return x, z

    def shot(self, medium: AcousticMedium, shot: Shot) -> "ExtendedShot":
        plain, (coarse, fine) = self.propagator.shot(medium, shot), self._schemes
        # A lag lets any cell matter at any time, so all snapshots cover the same rectangle.
        ends = plain.source, plain.receivers
        region = ActiveRegion.between(*ends, medium.fastest, coarse.mesh, coarse.stepping)
        edges = region.left.min(), region.right.max(), region.bottom.max()

        def fields(scheme: Scheme, stride: int) -> LagFields:
            steady = ActiveRegion(
                region.window, *(np.full(scheme.stepping.snapshots, e) for e in edges)
            )
            own = StrainedShot.of(replace(plain, scheme=scheme, region=steady))
            return LagFields(own, stride, len(self.lags))

        return ExtendedShot(self, fields(coarse, 1), fields(fine, 2), plain)

    @property
    def _interval(self) -> int:
        """The propagator's own, rounded down to an even number of steps."""
        return 2 * max(self.propagator.scheme.stepping.interval // 2, 1)

    @cached_property
    def _schemes(self) -> tuple[Scheme, Scheme]:
        """For L and for T. T samples fields that were fired at snapshots alone, and would fold
        the echoes of that rate into the band, so it takes twice as many."""
        scheme, every = self.propagator.scheme, self._interval
        own, margin = scheme.stepping, len(self.lags) // 2 * every
        length = -(-own.steps // every) * every + 2 * margin
        base = own.wavelet, own.highest, own.dt, own.record, own.warped
        return (
            replace(scheme, stepping=_LagStepping(*base, margin, every, length)),
            replace(scheme, stepping=_LagStepping(*base, margin, every // 2, length)),
        )


@dataclass(frozen=True, eq=False)
class ExtendedShot:
    """One shot in one background. It keeps the source's field from one product to the next."""

    extension: Extension
    coarse: LagFields
    fine: LagFields
    plain: AcousticShot

    @property
    def lengthening(self) -> float:
        """The cell updates of one of its propagations, over those of a plain one."""
        own, plain = (
            each.region.cells * each.scheme.stepping.interval
            for each in (self.coarse.shot, self.plain)
        )
        return own / plain

    @property
    def kept_bytes(self) -> int:
        """What it holds between products, at most."""
        return self.coarse.size

    def working_bytes(self) -> float:
        """What a product holds, at most. Raises `InputError` if the memory does not allow one."""
        whole = len(self.fine.blocks) == len(self.coarse.blocks) == 1
        return MOVIES * self.fine.size if whole else self.fine.shot.memory

    def born(self, p: Array) -> Array:
        """L p, as traces."""
        fields, (cube, unit) = self.coarse, self._cube(p)
        return unit * fields.radiated(fields.convolved(cube, self._cells, self._incident))

    def migrate(self, traces: Array) -> Patch:
        """The transpose of `born`."""
        fields, (columns, _, rows) = self.coarse, self.extension.shape
        returned, unit = fields.adjoint_field(traces)
        cube = fields.correlated(self._incident, returned, self._cells)
        scale = unit * fields.shot.strength * fields.interval
        values = np.zeros((len(cube), fields.lags, rows))
        np.multiply(cube, scale * self._compliance, out=values[..., : cube.shape[2]])
        return Patch(values, self._part[0].start, columns)

    def tomographic(self, p: Array, change: Mapping[str, Array]) -> Array:
        """T δ: how `born(p)` changes, to first order, for a `Propagator.jvp` of the velocity."""
        fields, cells, (cube, unit) = self.fine, self._cells, self._cube(p)
        everywhere, modulus = fields.rectangle, fields.shot.medium.modulus
        local, local_unit = _in_range((change["modulus"] / modulus)[everywhere], modulus)
        incident = fields.incident()
        bent = fields.relayed(fields.accelerated(local, incident))
        scattered = fields.relayed(fields.convolved(cube, cells, incident))
        traces = fields.radiated(
            fields.convolved(cube, cells, bent), fields.accelerated(local, scattered)
        )
        return unit * local_unit * fields.interval * traces

    def tomographic_adjoint(self, p: Array, traces: Array) -> dict[str, Patch]:
        """The transpose of `tomographic`, as images for `Propagator.vjp`."""
        fields, cells, (cube, unit) = self.fine, self._cells, self._cube(p)
        everywhere, modulus = fields.rectangle, fields.shot.medium.modulus
        incident, (returned, trace_unit) = fields.incident(), fields.adjoint_field(traces)
        scattered = fields.relayed(fields.convolved(cube, cells, incident))
        back = fields.relayed(fields.convolved(cube, cells, returned, backward=True), backward=True)
        sums = fields.acceleration_image(scattered, returned)
        sums += fields.acceleration_image(incident, back)
        scale = unit * trace_unit * fields.shot.strength * fields.interval**2
        values = np.zeros((len(sums), modulus.shape[1]))
        values[:, everywhere[1]] = scale * sums / modulus[everywhere]
        return {"modulus": Patch(values, everywhere[0].start, len(modulus))}

    def _cube(self, p: Array) -> tuple[Array, float]:
        columns, rows = self._part
        return _in_range(p[columns, :, rows] * self._compliance, self.extension.reference.modulus)

    @cached_property
    def _incident(self) -> Movie:
        return self.coarse.incident()

    @cached_property
    def _cells(self) -> tuple[slice, ...]:
        """The cells of the mesh that this shot has of the extension's."""
        pairs = zip(self.extension.cells, self.coarse.rectangle, strict=True)
        return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)

    @property
    def _part(self) -> tuple[slice, ...]:
        """The same, as columns and rows of a cube."""
        pairs = zip(self._cells, self.extension.cells, strict=True)
        return tuple(slice(own.start - all.start, own.stop - all.start) for own, all in pairs)

    @property
    def _compliance(self) -> Array:
        """Zero in the rows that only fill a register. In the PML, 1 / K is not all of δA."""
        z, rows = self.extension.propagator.scheme.mesh.z, np.r_[self._cells[1]]
        inner = (rows >= z.first) & (rows < z.first + z.inner)
        return inner / self.extension.reference.modulus[self._cells][:, None].astype(float)


def _in_range(compliance: Array, modulus: Array) -> tuple[Array, float]:
    """A change of 1 / K at a size that keeps the fields within float32, and its unit."""
    unit = max(float(compliance.max()), -float(compliance.min())) * float(modulus.max()) or 1.0
    return np.ascontiguousarray(compliance / unit, np.float32), unit
