"""What can be diagnosed: a game at a point, and a training loop as it stands."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from common import _checks
from common.diagnose._diagnosis import Diagnosis
from common.diagnose._jacobian import checked_jacobian
from common.diagnose._modes import Search, leading_modes
from common.diagnose._torch_pair import probing_pair
from common.games import Game, Oracle
from common.games.differences import Surroundings
from common.games.projections import is_coordinatewise
from common.linalg.vectors import epsilon
from common.optim import GameOptimizer
from common.optim.probe import Probe, probing


def diagnose(
    subject: Game | GameOptimizer | Sequence[Optimizer],
    *at: Any,
    k: int = 10,
    max_products: int = 1000,
) -> Diagnosis:
    """Find the modes that limit the step size, from products with the Jacobian alone.

    Call it as `diagnose((optimizer_x, optimizer_y), closure)`, `diagnose(optimizer, closure)` or
    `diagnose(game, x, y)`, and print the result.

    Args:
        subject: A pair of torch's SGD, Adam, AdamW or RMSprop, which are taken to step in turn; a
            `GameOptimizer`; or a game.
        at: For optimizers, the closure or list of closures that `GameOptimizer.step` takes. It is
            called many times, with the same random draws. Tensors that it writes, the attributes
            of modules, the optimizers and random generators are left as they were. For a game, the
            point: x and y as `solve` takes them.
        k: How many eigenvalues to find.
        max_products: The search gives up after about so many Jacobian products.

    >>> from common import games, methods
    >>> found = diagnose(games.ZeroSum(lambda x, y: 2 * x * y), 0, 0)
    >>> found.eigenvalues.imag
    array([ 2., -2.])
    >>> round(found.largest_step(methods.Extragradient), 3), found.largest_step(methods.GDA)
    (0.5, 0.0)
    """
    search = Search(_checks.count("k", k), _checks.count("max_products", max_products))
    copies = _OrdinaryTensors() if torch.is_inference_mode_enabled() else nullcontext()
    with torch.inference_mode(False), torch.no_grad(), copies, _opened(subject, at) as probe:
        _require_boxes(probe)

        def scaling(field: Tensor) -> Tensor:
            return probe.scaling(field) * _free(probe.oracle, probe.z, field)

        surroundings = Surroundings(probe.z.device, search=not isinstance(subject, Game))
        with checked_jacobian(probe.oracle, probe.z, scaling, surroundings) as jacobian:
            modes = leading_modes(probe, jacobian, scaling(jacobian.field), search)
    if not modes.converged:
        message = "Arnoldi's method has not converged, so a limit may be missed: raise max_products"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return Diagnosis(modes, probe.method)


def _opened(subject: Any, at: tuple[Any, ...]) -> AbstractContextManager[Probe]:
    if isinstance(subject, Game) and len(at) == 2:
        projections = subject.project_x, subject.project_y
        return nullcontext(Probe(*subject.oracle_at(*at), None, projections, None, torch.ones_like))
    if isinstance(subject, GameOptimizer) and len(at) == 1:
        return probing(subject, at[0])
    if isinstance(subject, tuple | list) and len(subject) == 2 and len(at) == 1:
        return probing_pair(subject, at[0])
    given = ", ".join(type(value).__name__ for value in (subject, *at))
    raise TypeError(
        "call diagnose((optimizer_x, optimizer_y), closure), diagnose(game_optimizer, closure) or "
        f"diagnose(game, x, y), and give k by name; got diagnose({given})"
    )


class _OrdinaryTensors(TorchFunctionMode):
    """Autograd cannot keep a batch that was made in inference mode, so it gets a copy."""

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        args, kwargs = tree_map_only(
            Tensor, lambda each: each.clone() if each.is_inference() else each, (args, kwargs or {})
        )
        return func(*args, **kwargs)


def _require_boxes(probe: Probe) -> None:
    for player, projection in zip("xy", probe.projections, strict=True):
        if not (projection is None or is_coordinatewise(projection)):
            raise ValueError(
                f"diagnose cannot follow project_{player}, unless it is games.box(...) or "
                "games.non_negative. If it does not bind at this point, leave it out."
            )


def _free(oracle: Oracle, z: Tensor, field: Tensor) -> Tensor:
    """False where the gradient presses a coordinate against a bound."""
    nudged = z - 4 * epsilon(z) * (z.abs() + epsilon(z)) * field.sign().to(z)
    return oracle.project(nudged) == nudged
