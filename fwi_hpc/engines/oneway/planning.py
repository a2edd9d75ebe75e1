"""Chooses the mesh and the frequencies for a survey, and models its shots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array, Grid, InputError, Model, Shot, Survey, TimeAxis, Wavelet
from fwi_hpc.domain.units import shown_span
from fwi_hpc.engines import limits
from fwi_hpc.engines.base import Engine, outside_remedy
from fwi_hpc.engines.oneway.extrapolator import Extrapolators, tabulate
from fwi_hpc.engines.oneway.kernel import BOTH, NOTHING, Layers
from fwi_hpc.engines.oneway.mesh import Frequencies, OneWayMesh, choose_frequencies, loud_range
from fwi_hpc.engines.oneway.surface import Receivers, TopLayer
from fwi_hpc.engines.oneway.trips import RoundTrips, Sensitivity
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.engines.water import CONTRAST, Water
from fwi_hpc.processing.filters import Band

_CELLS_PER_WAVELENGTH = 3.2
_WORTH_RESAMPLING = 1.25


@dataclass(frozen=True)
class Accuracy:
    """What is traded for speed."""

    floor: float
    """Frequencies at which the wavelet is weaker than this share of its peak are left out."""
    records_per_period: float
    wrap_around: float
    """What remains of an arrival that comes one period late."""
    margin: int
    """Absorbing columns at either side."""
    aperture: float
    """How far the mesh reaches beyond a shot's spread, in depths of the model."""


SIMULATION = Accuracy(floor=1e-4, records_per_period=2, wrap_around=2e-3, margin=48, aperture=3)
INVERSION = Accuracy(floor=3e-2, records_per_period=1, wrap_around=0.15, margin=14, aperture=0.5)


def reflectivity_of(impedance: Array) -> Array:
    """The reflection coefficient at the top of each cell, for a wave that goes straight down."""
    above = np.hstack([impedance[:, :1], impedance[:, :-1]])
    return (impedance - above) / (impedance + above)


@dataclass(frozen=True, eq=False)
class OneWayMedium:
    """Slowness and reflectivity as the kernels take them, (level, column)."""

    node: Array
    fraction: Array
    reflectivity: Array


@dataclass(frozen=True, eq=False)
class Spread:
    """What the modelling of one shot needs beside the medium."""

    columns: slice
    impulse: Array
    receivers: Receivers
    mirror: Array | None


@dataclass(frozen=True, eq=False)
class Response:
    """One shot's (frequency, receiver) spectra, and the way back from them."""

    spectra: Array
    _spread: Spread
    _trips: RoundTrips

    def sensitivity(self, adjoint_spectra: Array) -> Sensitivity:
        """On the shot's columns. It must be asked for before another shot is modelled."""
        return self._trips.adjoint(self._spread.receivers.adjoint(adjoint_spectra))[1]


@dataclass(frozen=True, eq=False)
class OneWayPropagator:
    """All that stays the same from one model to the next."""

    grid: Grid
    mesh: OneWayMesh
    frequencies: Frequencies
    time: TimeAxis
    wavelet: Wavelet
    vp_range: tuple[float, float]
    water: Water
    """The layer that holds the sources and receivers."""
    reflecting: Array
    """For each depth of the model: whether its top lies below every source and receiver."""
    aperture: float
    surface: str
    round_trips: int
    memory: float

    @cached_property
    def extrapolators(self) -> Extrapolators:
        frequencies = self.frequencies
        return tabulate(frequencies.omega, frequencies.damping, self.vp_range, self.mesh.spacing)

    def __str__(self) -> str:
        hertz, (dx, dz) = self.frequencies.hertz, self.mesh.spacing
        return (
            f"{len(hertz)} frequencies from {shown_span(hertz, 'Hz', 3)}, "
            f"{dx:.3g} × {dz:.3g} m cells, {self.round_trips} round trips"
        )

    def prepare(self, model: Model) -> OneWayMedium:
        """With the reflectivity of the model's own velocity and density."""
        return self.decoupled(1 / model.vp, reflectivity_of(model.impedance))

    def decoupled(self, slowness: Array, reflectivity: Array) -> OneWayMedium:
        """With a slowness that only delays waves and a reflectivity that only scatters them."""
        node, fraction = self.extrapolators.locate(self.mesh.layers(slowness).T)
        levels = self.mesh.levels(reflectivity * self.reflecting).T
        return OneWayMedium(node, fraction, levels.astype(np.float32))

    def slowness_gradient(self, gradient: Array) -> Array:
        """From the mesh to the model's grid."""
        return self.mesh.layers_adjoint(gradient) / self.extrapolators.step

    def reflectivity_gradient(self, gradient: Array) -> Array:
        """From the mesh to the model's grid."""
        return self.mesh.levels_adjoint(gradient) * self.reflecting

    def spread(self, shot: Shot) -> Spread:
        source_x, receiver_x = shot.source[0], shot.receivers[:, 0]
        water = self.water
        left, right = min(source_x, receiver_x.min()), max(source_x, receiver_x.max())
        columns = self.mesh.columns(left - self.aperture, right + self.aperture)
        top = TopLayer(self.frequencies, self.mesh.x[columns], self.mesh.top, self.surface)
        vp, rho = (np.interp(source_x, self.grid.x, each) for each in (water.vp, water.rho))
        mean_vp = float(np.interp(receiver_x, self.grid.x, water.vp).mean())
        impulse = top.source(shot.source, float(vp), float(rho))
        return Spread(columns, impulse, top.receivers(shot.receivers, mean_vp), top.mirror(mean_vp))

    def round_trips_in(
        self, medium: OneWayMedium, spread: Spread, trips: int | None = None
    ) -> RoundTrips:
        node, fraction, reflectivity = (
            np.ascontiguousarray(values[:, spread.columns])
            for values in (medium.node, medium.fraction, medium.reflectivity)
        )
        layers = Layers(node, fraction, reflectivity, self.mesh.sponge(node.shape[1]))
        table = self.extrapolators.table
        return RoundTrips(table, layers, spread.mirror, trips or self.round_trips, self.memory)

    def respond(
        self,
        medium: OneWayMedium,
        spread: Spread,
        source: Array,
        taped: int = NOTHING,
        trips: int | None = None,
    ) -> Response:
        """Models a shot whose wavelet has the spectrum `source`."""
        modelling = self.round_trips_in(medium, spread, trips)
        wave = modelling.forward(spread.impulse * source[:, None], taped)
        return Response(spread.receivers(wave), spread, modelling)

    def wavefield_bytes(self, spread: Spread) -> float:
        """What the tapes for both gradients of that shot take."""
        wavefield = spread.impulse.nbytes * self.grid.shape[1] * self.mesh.split
        return min(2 * BOTH * self.round_trips * wavefield, self.memory)

    def shot(self, medium: OneWayMedium, shot: Shot) -> "OneWayShot":
        return OneWayShot(self, medium, self.spread(shot))


@dataclass(frozen=True, eq=False)
class OneWayShot:
    plan: OneWayPropagator
    medium: OneWayMedium
    spread: Spread

    def forward(self) -> Array:
        """The reflected pressure, without the direct wave, as (receiver, time)."""
        plan, source = self.plan, self.plan.frequencies.of_wavelet(self.plan.wavelet)
        spectra = plan.respond(self.medium, self.spread, source).spectra
        return plan.frequencies.synthesis(plan.time)(spectra)


def plan(
    model: Model,
    wavelet: Wavelet,
    survey: Survey,
    solver: SolverSettings,
    *,
    band: Band | None = None,
    vp_bounds: tuple[float, float] | None = None,
    accuracy: Accuracy = SIMULATION,
    memory: float = np.inf,
) -> OneWayPropagator:
    """For the unfiltered wavelet, and for any model with velocities inside the bounds."""
    ONE_WAY.require(model, survey, solver)
    grid, time = model.grid, survey.time
    deepest = _deepest_position(model, survey, solver.surface)
    low, high = loud_range(wavelet, band, accuracy.floor)
    high = min(high, 0.5 / time.dt)
    if low >= high:
        raise InputError(
            f"the wavelet lies above the {high:g} Hz that traces sampled at {time.dt:g} s can "
            "hold; lower its frequency or the band, or sample the traces more finely"
        )
    limits.check_record(model, wavelet, survey, high)
    # The filter rings before each arrival, and that must not wrap around into the record's end.
    ringing = 2 / (high - low)
    record = time.end - min(time.start, wavelet.time.start) + ringing
    frequencies = choose_frequencies(
        (low, high), band, accuracy.records_per_period * record, accuracy.wrap_around
    )

    slowest, fastest = float(model.vp.min()), float(model.vp.max())
    if solver.spacing is None:
        highest = min(high, band[1]) if band else high
        enough = slowest / highest / _CELLS_PER_WAVELENGTH
        dx = dz = enough if enough > _WORTH_RESAMPLING * grid.spacing[0] else grid.spacing[0]
    else:
        dx, dz = np.broadcast_to(solver.spacing, 2)
    split = int(np.ceil(grid.spacing[1] / min(dz, dx) - 1e-9))
    margin, cells = solver.absorbing_cells or accuracy.margin, (dx, grid.spacing[1] / split)
    limits.check_cells(model, cells, margin, 2 * slowest / (low + high), solver)
    mesh = OneWayMesh.over(grid, float(dx), split, margin)

    reflecting = grid.z - grid.spacing[1] / 2 >= deepest - 1e-6 * grid.spacing[1]
    reflecting[0] = False
    if not reflecting.any():
        raise InputError(
            f"a source or receiver lies at {deepest:g} m, with none of the model below it; "
            "check the depths, and model.origin and model.spacing"
        )
    above = slice(int(reflecting.argmax()))
    least, most = vp_bounds or (slowest, fastest)
    return OneWayPropagator(
        grid=grid,
        mesh=mesh,
        frequencies=frequencies,
        time=time,
        wavelet=wavelet,
        vp_range=(0.98 * min(least, slowest), 1.02 * max(most, fastest)),
        water=Water(grid.x, 1 / (1 / model.vp[:, above]).mean(axis=1), model.rho[:, above].mean(1)),
        reflecting=reflecting,
        aperture=accuracy.aperture * grid.shape[1] * grid.spacing[1],
        surface=solver.surface,
        round_trips=solver.round_trips,
        memory=solver.memory or memory,
    )


#: Its gradients are by a slowness and a reflectivity that no `Model` holds, so JMI uses `plan`.
ONE_WAY = Engine(
    name="one-way",
    plan=lambda model, wavelet, survey, solver, *_: plan(model, wavelet, survey, solver),
    dimensions=(2,),
    properties=("vp", "rho"),
    unknowns=(),
    surfaces=("absorbing", "free surface", "ghosts"),
)


def _deepest_position(model: Model, survey: Survey, surface: str) -> float:
    """Of all sources and receivers, once they are known to lie where this engine can put them."""
    grid, deepest = model.grid, -np.inf
    left, right = grid.x[0] - grid.spacing[0] / 2, grid.x[-1] + grid.spacing[0] / 2
    for shot in survey.shots:
        x, z = np.vstack([shot.source, shot.receivers]).T
        if x.min() < left or x.max() > right:
            raise InputError(
                f"shot {shot.number} spans x = {x.min():g} to {x.max():g} m, but the model only "
                f"{grid.x[0]:g} to {grid.x[-1]:g} m; {outside_remedy(grid, survey)}"
            )
        if surface != "absorbing" and z.min() <= 0:
            raise InputError(
                f"shot {shot.number} has a source or receiver at z = {z.min():g} m, where a free "
                "surface leaves no pressure; give it a depth, or set "
                f"solver.{surface.replace(' ', '_')} = false"
            )
        deepest = max(deepest, float(z.max()))
    above = model.vp[:, grid.z <= max(deepest, grid.z[0])]
    if np.any(np.ptp(above, axis=1) > CONTRAST * above.min(axis=1)):
        raise InputError(
            f"the velocity changes by over {CONTRAST:.0%} above the deepest source or "
            f"receiver ({deepest:g} m), but the one-way engine needs them all in one uniform top "
            "layer; redatum the data, or use a method with the two-way engine"
        )
    return deepest
