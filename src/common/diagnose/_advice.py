"""A diagnosis in words: what it sees, what to try, and what it cannot see."""

import math
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.diagnose import _rates
from common.diagnose._modes import Modes
from common.diagnose._quadratic import NoRateError
from common.diagnose._torch_pair import TorchOptimizers
from common.games._oracle import X, Y, pair
from common.methods import GDA, Extragradient, Method, Optimistic
from common.methods._adaptive import scaling_of


class _Option(NamedTuple):
    """A method with its largest step, and a step well inside that with its factor."""

    name: str
    make: _rates.Make
    limit: float
    step: float
    factor: float


_UNDER_ADAM = (
    "Under Adam or RMSProp the spectrum does not tell what to change. Notebook 09 tried it with "
    "Adam. Late in training, halving the step size helped whether the modes grew or not; early, it "
    "could slow training down. Extragradient without momentum helped some GANs early, and harmed "
    "one late. Keeping below the limit above did not reliably help."
)


def describe(modes: Modes, own: Method | None) -> str:
    """`own` is the optimizer's method, if there is one."""
    counted = modes.moving & ~modes.repelling
    adaptive = own is not None and any(scaling_of(own._core(), player) for player in (X, Y))
    parts = list(_seen(modes, adaptive))
    if counted.any():
        parts += _advice(modes, own, counted, adaptive)
    parts += [_UNDER_ADAM] * adaptive
    parts.append("What this cannot see. " + " ".join(_unseen(modes, own, adaptive)))
    return "\n\n".join(part if "\n" in part else textwrap.fill(part, 88) for part in parts)


def _seen(modes: Modes, adaptive: bool) -> Iterator[str]:
    if not modes.converged:
        yield (
            "Arnoldi's method has NOT converged, so larger eigenvalues than these may be missing. "
            "Raise max_products."
        )
    if modes.remark:
        yield modes.remark
    scaled = ", scaled as the optimizer's steps are" * (modes.scaled or min(modes.balance) < 1)
    yield f"The leading eigenvalues of the Jacobian{scaled}: {_listed(modes, modes.found)}."
    if not modes.moving.any():
        yield "The game is flat here, so second derivatives set no limit on the step."
    if modes.repelling.any():
        yield (
            f"Curvature of the wrong sign repels along {_listed(modes, modes.repelling)}. Small "
            "steps of GDA, extragradient and their kin all move away there. That is usual away "
            "from an equilibrium; at one, they will not stay. What follows leaves those modes out."
        )
    growing = modes.values[modes.moving & (modes.values.real < -modes.noise * modes.radius)]
    spirals = abs(growing.imag) > np.maximum(-growing.real, 0.02 * modes.radius)
    if spirals.any() and not adaptive:
        yield (
            "A rotation spirals outwards here. If the weights are going round a cycle, that may be "
            "so only on this part of it: diagnose again at their mean over a few turns."
        )


def _advice(modes: Modes, own: Method | None, counted: np.ndarray, adaptive: bool) -> Iterator[str]:
    """Under an adaptive scaling it only describes: the cures that it would name can do harm."""
    mine = None
    if own is not None:
        try:
            present, rate = _rates.growth(modes, own, counted).factor, max(pair(own._lr() or 1.0))
            mine = _option(modes, "your method", own, counted)
        except NoRateError as error:
            yield f"{error}." + " What follows is about other methods." * (not adaptive)
    if adaptive:
        if mine:
            yield f"{_cause(modes, mine, counted)[1]} {_verdict(modes, present, rate)}"
        return

    rivals = {
        "GDA(lr)": GDA(modes.balance),
        "GDA(lr, alternating=True)": GDA(modes.balance, alternating=True),
        "Extragradient(lr)": Extragradient(modes.balance),
        "Optimistic(lr)": Optimistic(modes.balance),
    }
    options = [_option(modes, name, method, counted) for name, method in rivals.items()]
    best = min(options, key=lambda option: option.factor)
    rotation, cause = _cause(modes, mine or options[0], counted)
    yield cause

    switch, helps = f"{best.name} with lr = {_lr(modes, best.step)}", best.factor < 1 - modes.noise
    if mine is None:
        yield f"Try {switch}." if helps else "None of the methods below makes these modes die out."
    else:
        if not _rates.holds(modes, present, rate):
            cures = [f"lr = {_lr(modes, mine.step)}"] * (mine.factor <= 1 + modes.noise)
            cures += [switch] * (helps and rotation and best.factor < mine.factor)
            advice = f"Try {', or '.join(cures)}." if cures else "No method below holds them."
        elif present > 1 - modes.noise:
            advice = f"Try {switch}." * helps
        else:
            suspect = "a repelling mode, " * bool(modes.repelling.any())
            advice = (
                f"If training still oscillates, the cause may be {suspect}a mode beyond "
                "the first k (raise k), or noise (try larger batches)."
            )
        yield f"{_verdict(modes, present, rate)} {advice}"
    yield _table(modes, [mine, *options] if mine else options)


def _verdict(modes: Modes, factor: float, rate: float) -> str:
    if not _rates.holds(modes, factor, rate):
        fate = f"{_factor(factor)}, so they grow"
    elif factor > 1 - modes.noise:
        fate = "1, so they neither grow nor die out"
    else:
        fate = f"{_factor(factor)}, so they die out"
    return f"At lr = {_lr(modes, rate)}, a step of yours multiplies these modes by at most {fate}."


def _table(modes: Modes, options: list[_Option]) -> str:
    rows = [f"  {'':27}largest lr   factor a step, at half of that"]
    for name, _, limit, _, factor in options:
        shown = {0.0: "none", math.inf: "no limit"}.get(limit, f"{limit:.3g}")
        rows.append(f"  {name:27}{shown:13}{_factor(factor) if 0 < limit < math.inf else ''}")
    if min(modes.balance) < 1:
        rows.append("  lr is the larger of the two players' step sizes, which keep their ratio.")
    return "\n".join(row.rstrip() for row in rows)


def _option(modes: Modes, name: str, method: Method, counted: np.ndarray) -> _Option:
    if (lr := method._lr()) is None:
        raise NoRateError(f"{type(method).__name__} has no field lr, and so no largest step")

    def make(step: float) -> Method:
        return method._rescaled((step / max(pair(lr)),) * 2)

    limit = _rates.largest_step(modes, make, counted)
    step = limit / 2 if 0 < limit < math.inf else 0.5 / modes.radius
    return _Option(name, make, limit, step, _rates.growth(modes, make(step), counted).factor)


def _cause(modes: Modes, option: _Option, counted: np.ndarray) -> tuple[bool, str]:
    """Whether rotation sets the limit: whether, without it, the same mode would bear twice it."""
    if option.limit == math.inf:
        return False, f"These modes set no limit on the step of {option.name}."
    beyond = 1.01 * option.limit or 1e-3 / modes.radius
    index = _rates.growth(modes, option.make(beyond), counted).mode
    value, mode = modes.values[index], _listed(modes, np.array([index]))
    straight = _rates.growth_at(modes, option.make(2 * beyond), np.array([abs(value.real) + 0j]))
    if value.imag and (straight[0] <= 1 + modes.noise or not option.limit):
        bound = f"only below lr = {option.limit:.3g}" if option.limit else "at no step size"
        return True, (
            f"Rotation sets the limit. The players chase each other round the mode {mode}, which "
            f"{option.name} holds {bound}."
        )
    share_x = np.linalg.norm(modes.vectors[: modes.game.size_x, index]) ** 2
    owner = f", mostly {X if share_x > 0.5 else Y}'s own," * bool(abs(share_x - 0.5) > 0.3)
    return False, (
        f"Curvature sets the limit. The mode {mode}{owner} is so steep that {option.name} "
        f"overshoots it above lr = {option.limit:.3g}. Looking ahead is no cure for that."
    )


def _unseen(modes: Modes, own: Method | None, adaptive: bool) -> Iterator[str]:
    yield f"It holds only near this point, where the gradient's norm is {modes.gradient_norm:.3g}."
    if own is not None:
        yield "It is of one minibatch, without noise, and for players who step equally often."
    if isinstance(own, TorchOptimizers):
        yield "It takes the two optimizers to step in turn, each on a fresh gradient."
    if adaptive:
        yield "It holds the adaptive scaling still, which in training shrinks a growing step."
    if not modes.complete and modes.moving.sum() == modes.found.sum():  # else the rest are flat
        least = abs(modes.values[modes.found]).min()
        yield (
            f"It sees {modes.found.sum()} of {modes.size:,} modes. The others are below "
            f"{least:.3g} in modulus, and a slow rotation among them can grow at a step that "
            "holds these."
        )
    if modes.held:
        yield f"It holds still the {modes.held:,} variables that are frozen or at a bound."


def _listed(modes: Modes, chosen: np.ndarray) -> str:
    def written(value: complex) -> str:
        floor = modes.noise * modes.radius
        real = f"{value.real:.3g}" if abs(value.real) > floor else "0"
        return f"{real} ± {abs(value.imag):.3g}i" if abs(value.imag) > floor else real

    values = modes.values[chosen]
    return ", ".join(written(v) for v in values if v.imag >= 0 or v.conj() not in values)


def _factor(factor: float) -> str:
    """With enough digits to show on which side of 1 it lies."""
    digits = 1 - math.floor(math.log10(max(abs(factor - 1), 1e-8)))
    return f"{factor:.{max(3, digits + 1)}g}"


def _lr(modes: Modes, step: float) -> str:
    x, y = (f"{share * step:.3g}" for share in modes.balance)
    return x if x == y else f"({x}, {y})"
