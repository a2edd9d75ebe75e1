"""One frequency's equations A ψ = −f, and what a batch of shots does with their factors.

ψ holds h at all nodes and then v, and f likewise. A point is a row of W, which interpolates, times
the gains G. With S the sources and R the receivers, the data are d = R G ψ for f = G Sᵀ. As A is
symmetric, the adjoint field λ is that of f = G Rᵀ r̄ for residuals r, and

    r̄ᵀ δd = λᵀ δA ψ + (Rᵀ r̄)ᵀ δG ψ + λᵀ δG Sᵀ.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Model, Shot
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.helmholtz.lanes import BATCH, Sweep, block, correlated, packed, unpacked
from fwi_hpc.engines.helmholtz.medium import HelmholtzMedium, MeshCoefficients
from fwi_hpc.engines.helmholtz.mesh import GradedMesh
from fwi_hpc.engines.helmholtz.solvers import SOLVERS
from fwi_hpc.engines.helmholtz.stencil import COARSEST
from fwi_hpc.optimize import Infeasible


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """One frequency's discretisation, for any model on the same grid."""

    mesh: GradedMesh
    hertz: complex
    """f − i / (2π τ) for traces that fade as exp(−t / τ)."""
    q_frequency: float
    solver: str
    touched: Array
    """The rows of the mesh that sources and receivers reach."""

    def __str__(self) -> str:
        (dx, _), heights = self.mesh.spacing, self.mesh.z.widths()
        name, unit = fitting_unit([dx], "m", kilometres=False)
        dz = " to ".join(dict.fromkeys(f"{h / unit:.3g}" for h in (heights.min(), heights.max())))
        columns, rows = self.mesh.shape
        cells = f"{columns} × {rows} cells of {dx / unit:.3g} × {dz} {name}"
        return f"{shown(self.hertz.real, 'Hz')} on {cells}"

    @property
    def near_field(self) -> float:
        """The distance (m) from a source within which the mesh cannot resolve the direct wave."""
        return 2 * self.mesh.spacing[0]

    def require(self, model: Model) -> None:
        """Raises `Infeasible` for a model that the mesh cannot carry."""
        if not (model.vp.min() > 0 and model.rho.min() > 0):
            raise Infeasible("velocity and density must be positive")
        mesh, z = self.mesh, self.mesh.z
        heights = np.interp(z.index(mesh.grid.z), z.places(), z.widths())
        delay = max(mesh.spacing[0] / model.horizontal_vp.min(), (heights / model.vp.min(0)).max())
        if 2 * np.pi * self.hertz.real * delay > COARSEST:
            raise Infeasible(
                f"at {shown(self.hertz.real, 'Hz')} the slowest wave has only "
                f"{1 / (self.hertz.real * delay):.2g} cells to a wavelength"
            )

    def medium(self, model: Model) -> HelmholtzMedium:
        return HelmholtzMedium(self.mesh, model, 2 * np.pi * self.hertz, self.q_frequency)

    def factorize(self, model: Model) -> "System":
        return System(self, self.medium(model))


class System:
    """The equations in one model, with their factors.

    A = [[Ax, m], [m, Az]], where m is diagonal. So v = −m⁻¹ (fh + Ax h), and

        (m − Az m⁻¹ Ax) h = Az m⁻¹ fh − fv.
    """

    def __init__(self, helmholtz: Helmholtz, medium: HelmholtzMedium) -> None:
        mesh = self.mesh = helmholtz.mesh
        self.hertz, self.medium = helmholtz.hertz, medium
        self.nodes = np.argsort(mesh.numbers, axis=None)
        """Where each unknown lies in a flat (column, row) array."""
        self.support = np.sort(mesh.numbers[:, helmholtz.touched], axis=None)
        """The unknowns that points can reach."""
        self.places = np.full(mesh.nodes, -1, np.int32)
        """Where each unknown lies in that support."""
        self.places[self.support] = np.arange(len(self.support))
        coefficients = medium.coefficients
        self.gains = self.at_support(coefficients.gains)
        along_x, coupling, along_z = self.blocks(coefficients)
        inverse = _diagonal(1 / coupling.diagonal())
        crossed = along_z @ inverse
        reduced = coupling - crossed @ along_x
        scale = _diagonal(1 / (abs(reduced) @ np.ones(mesh.nodes)))  # so that pivots compare
        self._reduce = sparse.hstack([scale @ crossed, -scale], "csr")
        self._eliminated = Sweep.of(-inverse @ along_x)
        self._local = sparse.hstack([-inverse, sparse.csr_array(inverse.shape)], "csr")
        self._factors = SOLVERS[helmholtz.solver](sparse.csr_array(scale @ reduced))

    def shots(self, shots: Sequence[Shot]) -> "Wavefields":
        """Models up to `BATCH` shots."""
        return Wavefields(self, shots)

    @cached_property
    def from_points(self) -> Callable[[Array], Array]:
        """ψ for a block on the `support`, which the gains then feed to h and v."""
        return self._solver(self.coupling(self.gains))

    @cached_property
    def from_everywhere(self) -> Callable[[Array], Array]:
        """ψ for a block f."""
        return self._solver(_diagonal(np.ones(2 * self.mesh.nodes)))

    @cached_property
    def pressure(self) -> Callable[[Array], Array]:
        """G ψ, on the `support`."""
        read = Sweep.of(self.coupling(self.gains).T)
        return lambda fields: read(fields, block(len(self.support)))

    def scatterers(self, change: Fields) -> tuple[Sweep, ...]:
        """δA, δG and δGᵀ, for a small change of the model."""
        coefficients = self.medium.jvp(change)
        along_x, coupling, along_z = self.blocks(coefficients)
        gains = self.coupling(self.at_support(coefficients.gains))
        whole = sparse.bmat([[along_x, coupling], [coupling, along_z]])
        return Sweep.of(whole), Sweep.of(gains), Sweep.of(gains.T)

    def coupling(self, gains: Array) -> sparse.csr_array:
        """G, from the `support` to the unknowns."""
        count, size = len(self.support), self.mesh.nodes
        places = np.append(self.support, self.support + size), np.tile(np.arange(count), 2)
        return sparse.csr_array((gains.ravel(), places), (2 * size, count))

    def at_support(self, values: Array) -> Array:
        return values.reshape(len(values), -1)[:, self.nodes[self.support]]

    def blocks(self, coefficients: MeshCoefficients) -> tuple[sparse.csr_array, ...]:
        """Ax, m and Az. Each equation is integrated over its cell, which keeps them symmetric."""
        volumes, *openings = self._measures
        masses = (coefficients.masses * volumes).reshape(3, -1)[:, self.nodes]
        along_x, coupling, along_z = map(_diagonal, masses)
        if coefficients.buoyancies:
            x, z = (
                difference.T @ _diagonal((buoyancy * opening).ravel()) @ difference
                for difference, buoyancy, opening in zip(
                    self._differences, coefficients.buoyancies, openings, strict=True
                )
            )
            along_x, along_z = along_x - x, along_z - z
        return along_x, coupling, along_z

    def images(
        self, fields: Array, adjoints: Array, density: bool
    ) -> tuple[Array, tuple[Array, Array] | None]:
        """The derivatives of λᵀ A ψ by the masses and by the buoyancies: the imaging condition."""
        volumes, *openings = self._measures
        pairs = self._pairs if density else self._pairs[:, :3]
        sums = correlated(fields, adjoints, pairs.reshape(-1, 2)).reshape(self.mesh.nodes, -1)
        hh, hv, vv, *neighbours = sums.T[:, self.mesh.numbers]
        hh, vv = hh / 2, vv / 2
        masses = np.array([hh, hv, vv]) * volumes
        if not density:
            return masses, None

        def fluxes(own: Array, with_next: Array) -> Array:
            """Minus the product of both fields' differences along the first axis."""
            own = np.pad(own, ((1, 1), (0, 0)))
            return np.pad(with_next[:-1], ((1, 1), (0, 0))) - own[1:] - own[:-1]

        along_x, along_z = fluxes(hh, neighbours[0]), fluxes(vv.T, neighbours[1].T).T
        return masses, (along_x * openings[0], along_z * openings[1])

    def _solver(self, feed: sparse.csr_array) -> Callable[[Array], Array]:
        size, reduce = self.mesh.nodes, Sweep.of(self._reduce @ feed)
        fed = np.zeros(size, bool)
        fed[reduce.targets] = True
        solve, eliminated = self._factors.solver(fed), self._eliminated
        local = Sweep.of(self._local @ feed)

        def fields(sources: Array) -> Array:
            result = block(2 * size)
            h, v = result[:size], result[size:]
            solve(reduce(sources, h))
            eliminated(h, local(sources, v))
            return result

        return fields

    @cached_property
    def _measures(self) -> tuple[Array, Array, Array]:
        """Each cell's volume; and each flux's face over its length, along x and along z."""
        x, z = self.mesh.x, self.mesh.z
        dx, dz = x.stretched()[:, None], z.stretched()
        return dx * dz, dz / x.stretched(True)[:, None], dx / z.stretched(True)

    @cached_property
    def _differences(self) -> list[sparse.csr_array]:
        """From the unknowns to the flat fluxes, along x and along z."""
        matrices = []
        for axis in 0, 1:
            shape = np.add(self.mesh.shape, np.eye(2, dtype=int)[axis])
            fluxes = np.arange(shape.prod()).reshape(shape)
            around = [np.delete(fluxes, end, axis).ravel()[self.nodes] for end in (-1, 0)]
            signs, starts = (
                np.tile([1.0, -1.0], len(self.nodes)),
                2 * np.arange(len(self.nodes) + 1),
            )
            arrays = signs, np.column_stack(around).ravel(), starts
            matrices.append(sparse.csr_array(arrays, (len(self.nodes), fluxes.size)).T.tocsr())
        return matrices

    @cached_property
    def _pairs(self) -> Array:
        """For each node: hh, hv and vv; its h with the next along x, and its v along z."""
        numbers, size = self.mesh.numbers, self.mesh.nodes
        h, v = np.arange(size), np.arange(size) + size
        next_x, next_z = (np.roll(numbers, -1, axis).ravel()[self.nodes] for axis in (0, 1))
        pairs = np.array([(h, h), (h, v), (v, v), (h, next_x), (v, next_z + size)], np.int32)
        return np.ascontiguousarray(pairs.transpose(2, 0, 1))


class Wavefields:
    """A batch of shots with unit sources. Data are complex, an array for each shot's receivers."""

    def __init__(self, system: System, shots: Sequence[Shot]) -> None:
        assert len(shots) <= BATCH
        self._system = system
        counts = [len(shot.receivers) for shot in shots]
        self._lanes, self._ends = np.repeat(np.arange(len(shots)), counts), np.cumsum(counts)
        receivers = np.vstack([shot.receivers for shot in shots])
        places, self._points = np.unique(
            receivers[:, 0] + 1j * receivers[:, 1], return_inverse=True
        )
        self._receivers = self._on_support(np.column_stack([places.real, places.imag]))
        sources = self._on_support(np.array([shot.source for shot in shots]))
        self._sources = packed(sources.T.toarray())
        self._fields = system.from_points(self._sources)
        self.data = self._read(system.pressure(self._fields))

    def born(self, scatterers: tuple[Sweep, ...]) -> list[Array]:
        """δd, for `System.scatterers`."""
        system, size = self._system, self._system.mesh.nodes
        scatter, feed, read = scatterers
        sources = scatter(self._fields, feed(self._sources, block(2 * size)))
        scattered = system.pressure(system.from_everywhere(sources))
        return self._read(read(self._fields, scattered))

    def adjoint(self, residuals: Sequence[Array], unknowns: Collection[str]) -> Fields:
        """The gradient of Re Σ r̄ d, by each of these properties on the model's grid."""
        system, (sources, unit) = self._system, self._injected([r.conj() for r in residuals])
        adjoints = system.from_points(sources)
        masses, buoyancies = system.images(self._fields, adjoints, "rho" in unknowns)
        gains = np.zeros((2, system.mesh.nodes), complex)
        for gain, rows in zip(gains, (system.support, system.support + len(gains.T)), strict=True):
            ends = (sources, self._fields[rows]), (self._sources, adjoints[rows])
            same = np.repeat(np.arange(len(rows), dtype=np.int32), 2).reshape(-1, 2)
            gain[system.nodes[system.support]] = sum(correlated(*pair, same) for pair in ends) / 2
        images = MeshCoefficients(masses, gains.reshape(2, *system.mesh.shape), buoyancies)
        gradient = system.medium.vjp(images, "epsilon" in unknowns)
        return {name: unit * gradient[name] for name in unknowns}

    def energy(self, amplitudes: Sequence[Array] | None = None) -> Array:
        """Σ over the shots of |v|² at the nodes; times that of the receivers, if they so emit."""
        system, size = self._system, self._system.mesh.nodes
        energies = _squared(self._fields[size:])
        if amplitudes is None:
            return energies.sum(axis=1, dtype=float)[system.mesh.numbers]
        sources, unit = self._injected(amplitudes)
        products = (energies * _squared(system.from_points(sources)[size:])).sum(axis=1)
        return unit**2 * products[system.mesh.numbers]

    def _on_support(self, positions: Array) -> sparse.csr_array:
        points, support = self._system.mesh.points(positions), self._system.support
        places = self._system.places[points.indices]
        assert places.min(initial=0) >= 0, "it was planned for points at other depths"
        arrays = points.data, places, points.indptr
        return sparse.csr_array(arrays, (len(positions), len(support)))

    def _read(self, pressure: Array) -> list[Array]:
        values = (self._receivers @ pressure.reshape(len(pressure), -1)).reshape(-1, 2, BATCH)
        return np.split(
            unpacked(values)[self._points, self._lanes].astype(complex), self._ends[:-1]
        )

    def _injected(self, amplitudes: Sequence[Array]) -> tuple[Array, float]:
        """A block on the support, and its unit, which keeps any data within single precision."""
        values = np.concatenate(amplitudes)
        unit = float(np.abs(values).max(initial=0)) or 1.0
        at_points = np.zeros((self._receivers.shape[0], BATCH), complex)
        np.add.at(at_points, (self._points, self._lanes), values / unit)
        spread = self._receivers.T @ packed(at_points).reshape(len(at_points), -1)
        return np.ascontiguousarray(spread).reshape(-1, 2, BATCH), unit


def _diagonal(values: Array) -> sparse.csr_array:
    places = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, places[:-1], places), (len(values), len(values)))


def _squared(values: Array) -> Array:
    """In double precision, since a damped field's square may be too small for single."""
    return np.einsum("ijk,ijk->ik", values, values, dtype=float)
