"""Rules for a search direction: L-BFGS, conjugate gradients and truncated Gauss-Newton.

L-BFGS has the compact form of Byrd, Nocedal and Schnabel 1994. With steps s, gradient changes y and
the preconditioner P, that needs only s, P y and tables of inner products. P y is a difference of
preconditioned gradients, so an iteration calls P once.
"""

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.optimize.problem import Point, Proposal
from fwi_hpc.optimize.vectors import add_scaled, dot, largest

PAIRS = 8


def lbfgs(point: Point, memory: State) -> Proposal:
    g = point.gradient
    pg = point.precondition(g)
    if not memory:
        return Proposal(-pg, {"g": g, "pg": pg}, scaled=False)

    pairs = [memory[f"pair{k}"] for k in range(len(memory.get("sg", ())))]
    sg = np.array([dot(pair["s"], g) for pair in pairs])
    pyg = np.array([pair["unit"] * dot(pair["py"], g) for pair in pairs])
    sy, ypy = (memory.get(table, np.zeros((0, 0))) for table in ("sy", "ypy"))

    y, py, s = g - memory["g"], pg - memory["pg"], memory["step"]
    curvature, weight = dot(s, y), dot(py, y)
    if curvature > 0 and weight > 0:
        unit = largest(py)  # keeps any units of the data within the range of float32
        pairs.append({"s": s, "py": (py / unit).astype(np.float32), "unit": unit})
        sy = _bordered(sy, sg - memory.get("sg", 0), curvature)
        ypy = _bordered(ypy, pyg - memory.get("pyg", 0), weight)
        sg, pyg = np.append(sg, dot(s, g)), np.append(pyg, unit * dot(pairs[-1]["py"], g))
    if not pairs:
        return Proposal(-pg, {"g": g, "pg": pg}, scaled=False)

    keep = slice(-PAIRS, None)
    pairs, sg, pyg, sy, ypy = pairs[keep], sg[keep], pyg[keep], sy[keep, keep], ypy[keep, keep]
    scale = sy[-1, -1] / ypy[-1, -1]
    alpha, beta = _two_loops(sg, scale * pyg, sy, scale * ypy)
    direction = np.multiply(pg, -scale, order="C")
    for pair, a, b in zip(pairs, alpha, beta, strict=True):
        add_scaled(direction, -b, pair["s"], scale * a * pair["unit"], pair["py"])
    tables = {"g": g, "pg": pg, "sg": sg, "pyg": pyg, "sy": sy, "ypy": ypy}
    return Proposal(direction, tables | {f"pair{k}": pair for k, pair in enumerate(pairs)})


def for_another_batch(point: Point, memory: State) -> State:
    """What a rule may remember when the function changes at this point: L-BFGS's pairs.

    The last pair is completed with the old function's gradient. A step of zero then keeps the
    difference between the two functions from passing for curvature.
    """
    if "pg" not in memory:
        return {}
    return lbfgs(point, memory).memory | {"step": np.zeros_like(memory["step"])}


def _bordered(table: Array, column: Array, corner: float) -> Array:
    """A symmetric table with one more row and column."""
    grown = np.empty((len(table) + 1,) * 2)
    grown[:-1, :-1] = table
    grown[-1] = grown[:, -1] = np.append(column, corner)
    return grown


def _two_loops(sg: Array, pyg: Array, sy: Array, ypy: Array) -> tuple[Array, Array]:
    """The weights in H g = P g − Σ alpha P y + Σ beta s. Of s_i · y_j only i ≤ j is used."""
    alpha, beta = np.zeros((2, len(sg)))
    for k in reversed(range(len(sg))):
        alpha[k] = (sg[k] - (sy[k] * alpha).sum()) / sy[k, k]
    for k in range(len(sg)):
        beta[k] = alpha[k] - (pyg[k] - (ypy[k] * alpha).sum() + (sy[k] * beta).sum()) / sy[k, k]
    return alpha, beta


# Newton's equations are solved until their preconditioned residual has fallen to this share.
FORCING = 0.05


def polak_ribiere(point: Point, memory: State) -> Proposal:
    g = point.gradient
    pg = point.precondition(g)
    gpg = dot(g, pg)
    direction = -pg
    if memory:
        beta = max((gpg - dot(memory["g"], pg)) / memory["gpg"], 0.0)
        conjugate = point.feasible(direction + beta * memory["direction"])
        if dot(g, conjugate) < -0.01 * gpg:
            direction = conjugate
    remember = {"g": g, "gpg": gpg, "direction": direction}
    if not memory or gpg <= 0:
        return Proposal(direction, remember, scaled=False, exact=True)
    # Expect the curvature of the last step, measured in the preconditioner's metric.
    step = memory["step"]
    before, after = dot(memory["g"], step), dot(g, step)
    to_minimum = before / (before - after) if after > 0.75 * before else 4.0
    length = to_minimum * before / dot(memory["g"], memory["direction"])
    return Proposal(length * direction, remember, exact=True)


def truncated_newton(point: Point, inner_iterations: int) -> Proposal:
    """Stops at the forcing term, or before a direction without positive curvature."""
    hessian = point.problem.hessian
    assert hessian is not None
    residual = -point.gradient
    search = point.restricted(point.precondition(residual))
    size = first_size = dot(residual, search)
    step = np.zeros_like(search)
    for done in range(inner_iterations):
        if size <= FORCING**2 * first_size:
            break
        # A simulation behind the product may work in float32, so it gets a step of natural size.
        unit = np.abs(search).max() / point.problem.first_step
        product = unit * point.restricted(np.asarray(hessian(point.x, search / unit), float))
        curvature = dot(search, product)
        if not curvature > 0:
            return Proposal(step if done else search, {}, scaled=done > 0)
        step = step + size / curvature * search
        residual = residual - size / curvature * product
        preconditioned = point.restricted(point.precondition(residual))
        size, last_size = dot(residual, preconditioned), size
        search = preconditioned + size / last_size * search
    return Proposal(step, {})
