"""The bounded trust-region Newton solver, as a rule that turns one evaluation into the next trial point.

`advance` evaluates nothing and has no loop over iterations. It is written for NumPy and JAX alike, with any
leading batch axes: `maximize` runs it inside a JAX loop, and the front end runs it on the host, where it
costs no compilation and finished members leave the batch.

Each parameter is measured in units of its own curvature, so that sizes from 1e-5 to 1e2 look alike.
"""

import enum
from typing import Any, NamedTuple

Tensor = Any  # a NumPy or a JAX array

MAX_ITERATIONS = 300
_SETTLED = 1e-9  # a Newton decrement (twice the log-likelihood still to gain) that one more step finishes
_EXACT = 1e-18
_FLATTEST = 1e-10  # the floor on a scaled curvature
_CREEPS = 5  # large steps in a row, outward and with next to no gain, that show there is no maximum


class Status(enum.IntEnum):
    """How a search ended.

    Attributes:
        CONVERGED: It found a maximum (code 0).
        ITERATION_LIMIT: It was still improving at the last iteration (code 1).
        NOT_FINITE: The log-likelihood or its derivatives are not finite at the start (code 2).
        STALLED: No step improves the log-likelihood, though this is not a smooth maximum (code 3).
        UNBOUNDED: The log-likelihood keeps rising as a parameter grows without limit (code 4).
    """

    CONVERGED = 0
    ITERATION_LIMIT = 1
    NOT_FINITE = 2
    STALLED = 3
    UNBOUNDED = 4

    @property
    def message(self) -> str:
        """The status in words."""
        return (
            "converged",
            f"still improving after {MAX_ITERATIONS} iterations",
            "the log-likelihood or its derivatives are not finite at the start",
            "no step improves the log-likelihood, though this is not a smooth maximum",
            "the log-likelihood keeps rising as a parameter grows without limit",
        )[self]


class Search(NamedTuple):
    """The best point so far, and the `trial` point to evaluate next while `running`."""

    point: Tensor
    value: Tensor
    gradient: Tensor
    hessian: Tensor
    trial: Tensor
    promised: Tensor  # the gain that the quadratic model expects at `trial`
    length: Tensor  # of the scaled step to `trial`
    radius: Tensor
    decrement: Tensor
    creeps: Tensor  # for each parameter
    iterations: Tensor
    running: Tensor
    status: Tensor

    def take(self, rows: Any) -> "Search":
        """Those members of a batch."""
        return Search(*(field[rows] for field in self))

    def put(self, rows: Any, other: "Search") -> None:
        """Overwrite those members in place, which only a batch of NumPy arrays allows."""
        for field, new in zip(self, other, strict=True):
            field[rows] = new


def begin(xp: Any, start: Tensor, lower: Tensor, upper: Tensor) -> Search:
    point = xp.minimum(xp.maximum(start, lower), upper)
    zero = xp.zeros(point.shape[:-1], point.dtype)
    count = zero.astype("int32")
    return Search(
        point=point,
        value=zero - xp.inf,
        gradient=xp.zeros_like(point),
        hessian=xp.zeros((*point.shape, point.shape[-1]), point.dtype),
        trial=point,
        promised=zero,
        length=zero,
        radius=zero + xp.inf,
        decrement=zero + xp.inf,
        creeps=xp.zeros(point.shape, "int32"),
        iterations=count,
        running=zero == 0,
        status=count + int(Status.ITERATION_LIMIT),
    )


def rounding(xp: Any, value: Tensor) -> Tensor:
    """The change in a log-likelihood that rounding alone can cause."""
    return 2e-14 * (10 + xp.abs(value))


def held(point: Tensor, gradient: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Which parameters are on a bound, with no gradient to take them off it."""
    return ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0)) | (lower >= upper)


def advance(
    xp: Any,
    search: Search,
    value: Tensor,
    gradient: Tensor,
    hessian: Tensor,
    lower: Tensor,
    upper: Tensor,
    enough: float = 0.0,
) -> Search:
    """Take in the log-likelihood and its derivatives at `search.trial`, and choose the next trial.

    A caller that wants the height of the maximum more than its place can stop at a decrement of `enough`.
    """
    fixed = lower >= upper
    gradient = xp.where(fixed & ~xp.isfinite(gradient), 0.0, gradient)
    hessian = xp.where((fixed[..., None] | fixed[..., None, :]) & ~xp.isfinite(hessian), 0.0, hessian)
    finite = xp.isfinite(value) & xp.isfinite(gradient).all(-1) & xp.isfinite(hessian).all((-2, -1))
    first = search.iterations == 0
    gain = xp.where(finite & ~first, value - xp.where(first, 0.0, search.value), -xp.inf)
    slack = rounding(xp, xp.where(finite, value, 0.0))
    accepted = finite & (first | (gain + slack >= 1e-4 * xp.maximum(search.promised, 0.0)))
    radius = xp.where(gain + slack >= 0.25 * search.promised, search.radius, search.length / 2)
    radius = xp.where(gain + slack >= 0.7 * search.promised, xp.maximum(radius, 3 * search.length), radius)
    radius = xp.where(first, search.radius, xp.where(accepted, radius, search.length / 4))

    own, before = (xp.abs(xp.diagonal(each, 0, -2, -1)) for each in (hessian, search.hessian))
    fading = first[..., None] | (own < 0.9 * before)
    point = xp.where(accepted[..., None], search.trial, search.point)
    value = xp.where(accepted | first, value, search.value)
    gradient = xp.where(accepted[..., None], gradient, search.gradient)
    hessian = xp.where(accepted[..., None, None], hessian, search.hessian)
    plan = _plan(
        xp,
        point,
        xp.where(xp.isfinite(value), value, 0.0),
        gradient,
        hessian,
        radius,
        ~accepted,
        lower,
        upper,
    )

    step = plan.trial - point
    outward = ((step > 0) & (point > 0) & (upper == xp.inf)) | ((step < 0) & (point < 0) & (lower == -xp.inf))
    creeping = outward & (xp.abs(step) > 1e-3 * xp.abs(point)) & (plan.decrement < 1e-5)[..., None]
    creeps = xp.where(accepted[..., None], xp.where(creeping, search.creeps + 1, 0), search.creeps)
    settled = (plan.decrement < _SETTLED) & (search.decrement < _SETTLED) & ~creeping.any(-1)
    stuck = plan.radius < 1e-9
    # Far out on a slope that dies away there is nothing left to gain, and yet no maximum.
    exact = (plan.decrement < max(_EXACT, enough)) & ~(creeping & fading).any(-1)
    converged = (settled | exact | (stuck & (plan.decrement < 1e-7))) & ~plan.saddle

    status = xp.where(stuck, int(Status.STALLED), int(Status.ITERATION_LIMIT))
    status = xp.where(converged, int(Status.CONVERGED), status)
    status = xp.where((creeps >= _CREEPS).any(-1), int(Status.UNBOUNDED), status)
    status = xp.where(first & ~finite, int(Status.NOT_FINITE), status).astype("int32")
    iterations = search.iterations + 1
    running = (status == int(Status.ITERATION_LIMIT)) & (iterations < MAX_ITERATIONS)
    progress = (plan.trial, plan.promised, plan.length, plan.radius, plan.decrement, creeps)
    return Search(point, value, gradient, hessian, *progress, iterations, running, status)


class _Plan(NamedTuple):
    trial: Tensor
    promised: Tensor
    length: Tensor
    radius: Tensor
    decrement: Tensor
    saddle: Tensor


def _plan(
    xp: Any,
    point: Tensor,
    value: Tensor,
    gradient: Tensor,
    hessian: Tensor,
    radius: Tensor,
    wary: Tensor,
    lower: Tensor,
    upper: Tensor,
) -> _Plan:
    """The step that the quadratic model favours, within the radius and the bounds."""
    # The slope gives a unit to a parameter with no curvature, and is too slight to matter for the others.
    scale = xp.sqrt(xp.abs(xp.diagonal(hessian, 0, -2, -1)) + gradient**2 / (1e6 + xp.abs(value))[..., None])
    scale = xp.where(scale > 1e-150, scale, 1.0)
    free = ~held(point, gradient, lower, upper)
    slope = xp.where(free, gradient / scale, 0.0)
    bend = -hessian / scale[..., None] / scale[..., None, :]
    radius = xp.where(radius == xp.inf, 10 + 10 * _norm(xp, slope), radius)
    step, decrement, saddle = _trust_step(xp, slope, bend, free, radius)

    # A parameter that would cross a bound stops on it, and the others are solved for again. Where much is
    # at stake it stops short, for the log-likelihood is often minus infinity on the bound itself.
    target = point + step / scale
    crosses = (target < lower) | (target > upper)
    bound = xp.where(crosses, xp.where(target < lower, lower, upper), point)
    short = wary[..., None] | (xp.abs(gradient * (bound - point)) > 1)
    stop = xp.where(short, point + 0.9 * (bound - point), bound)
    rest = free & ~crosses
    pull = xp.where(rest, slope - _apply(bend, (stop - point) * scale), 0.0)
    target = point + _trust_step(xp, pull, bend, rest, radius)[0] / scale
    margin = xp.where(short, 0.1, 0.0)
    inside = xp.minimum(xp.maximum(target, lower), upper)
    trial = xp.where(rest, xp.where(inside == target, target, inside + margin * (point - inside)), stop)

    step = (trial - point) * scale
    promised = (step * (slope - _apply(bend, step) / 2)).sum(-1)
    return _Plan(trial, promised, _norm(xp, step), radius, decrement, saddle)


def _trust_step(xp: Any, slope: Tensor, bend: Tensor, free: Tensor, radius: Tensor) -> tuple[Tensor, ...]:
    """The step in the free parameters, the Newton decrement, and whether the point is a saddle."""
    bend = xp.where(free[..., None] & free[..., None, :], bend, xp.eye(slope.shape[-1]))
    curvatures, directions = xp.linalg.eigh(xp.clip(bend, -1e100, 1e100))
    along = _apply(xp.swapaxes(directions, -1, -2), slope)
    size = xp.maximum(xp.abs(curvatures), _FLATTEST)
    decrement = (along**2 / size).sum(-1)
    damping = xp.zeros_like(radius)
    for _ in range(6):  # Hebden's iteration for the damping that shortens the step to the radius
        step = along / (size + damping[..., None])
        length = _norm(xp, step)
        rate = (step**2 / (size + damping[..., None])).sum(-1)
        excess = xp.maximum(length / xp.maximum(radius, 1e-30) - 1, 0.0)
        damping = damping + excess * length**2 / xp.maximum(rate, 1e-300)
    step = _apply(directions, along / (size + damping[..., None]))
    saddle = (curvatures < -1e-4).any(-1) & (decrement < _SETTLED)
    uphill = _apply(directions[..., :1], xp.where(along[..., :1] < 0, -1.0, 1.0))
    escape = xp.where(saddle, xp.minimum(radius, 1.0), 0.0)[..., None] * uphill
    return xp.where(free, step + escape, 0.0), decrement, saddle


def _apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix @ vector[..., None])[..., 0]


def _norm(xp: Any, vector: Tensor) -> Tensor:
    return xp.sqrt((vector**2).sum(-1))
