"""Any method as a `torch.optim.Optimizer`."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import torch

from common import _checks
from common._state import check_state, export_state, import_state, moved, snapshot, structure
from common.games._game import Projection
from common.games._oracle import BOTH, PerPlayer, Player, X, Y, pair
from common.games.projections import is_coordinatewise
from common.methods import GDAAM, Auto, Averaged, ProximalPoint
from common.methods._method import Method, State, TurnTaking, require_method
from common.optim import _fused, _groups, _misuse
from common.optim._closure import Closure, ClosureOracle, NeedsBothPlayersError
from common.optim._mean_buffers import MeanBuffers
from common.optim._ranks import Ranks


class GameOptimizer(torch.optim.Optimizer):
    """Train two players with any method. The minimiser's groups come first.

    A player is a tensor, a module, any iterable of them, or a list of groups: dicts with `params`
    and their own `lr` and `weight_decay`. `.grad` is not used.

    Args:
        min_params, max_params: The tensors of x, which minimises, and of y, or groups of them.
        method: One of those in `methods`, or your own.
        project_x, project_y: Applied to each of the player's tensors, at trial points too.
        weight_decay: Decoupled, as in AdamW. A number or an (x, y) pair.
        max_grad_norm: Each player's gradient is clipped to it, before any adaptive scaling.
        process_group: Gradients and Hessian products are averaged over this `torch.distributed`
            group. Every rank starts from the first one's parameters.

    >>> from common import methods
    >>> x, y = torch.ones((), requires_grad=True), torch.ones((), requires_grad=True)
    >>> optimizer = GameOptimizer([x], [y], methods.Extragradient(lr=0.5))
    >>> optimizer.step(lambda: x * y)
    tensor(1.)
    >>> x.item(), y.item()
    (0.25, 1.25)
    """

    _mean_buffers: MeanBuffers | None = None  # found in the first step, also of a copy

    def __init__(
        self,
        min_params: Any,
        max_params: Any,
        method: Method,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
        weight_decay: PerPlayer = 0,
        max_grad_norm: PerPlayer | None = None,
        process_group: Any = None,
    ) -> None:
        require_method(method)
        decays = pair(_checks.per_player("weight_decay", weight_decay, _checks.NON_NEGATIVE))
        players = [
            _groups.read_groups(
                name, given, _groups.method_defaults(method, k) | {"weight_decay": decays[k]}
            )
            for k, (name, given) in enumerate(
                [("min_params", min_params), ("max_params", max_params)]
            )
        ]
        x, y = ([p for group in groups for p in group["params"]] for groups in players)
        minimisers = set(map(id, x))
        if shared := [p for p in y if id(p) in minimisers]:
            raise ValueError(
                f"a parameter of shape {tuple(shared[0].shape)} is in both min_params and "
                "max_params; each must belong to one player"
            )
        super().__init__(players[0] + players[1], {})
        # With one of these, a cyclic scheduler writes to the groups, where `step` sees it.
        has_betas = all("betas" in group for group in self.param_groups)
        self.defaults = {"betas": players[0][0]["betas"]} if has_betas else {"momentum": 0}
        self._method, self._groups_of_x = method, len(players[0])
        ranks = None if process_group is None else Ranks(process_group)
        oracle = self._oracle = ClosureOracle(x, y, _limits(max_grad_norm, method), ranks)
        jumps = isinstance(method, GDAAM) or method._remembers_points()
        if oracle.parameters.overlap and jumps and not isinstance(method, TurnTaking):
            raise ValueError(
                f"two parameters share memory, and {type(method).__name__} would move it twice: "
                "let both layers use one Parameter, as in linear(code, encoder.weight.t())"
            )
        oracle.checks_can_wait = not isinstance(method._core(), Auto | ProximalPoint)
        for player, projection in ((X, project_x), (Y, project_y)):
            if projection is not None:
                _require_projection(player, projection, method)
                oracle.constrain(player, projection)
        self._schedule: tuple[Any, Method] | None = None
        self._scheduled()
        if ranks:
            oracle.parameters.write(ranks.first_ranks(oracle.parameters.read()))
        self._memory = method.init(oracle, oracle.parameters.read())
        self._has_stepped = False

    @property
    def movers(self) -> str:
        """Inside the closure, whose gradient this call is for: "x", "y" or "both"."""
        return self._oracle.asked

    @property
    def second_order(self) -> bool:
        """Inside the closure, whether this step has asked for second derivatives."""
        return self._oracle._linearized

    @property
    def evaluations(self) -> int:
        """Gradients and Hessian products so far, one for each player."""
        return self._oracle.evaluations

    @property
    def inner_iterations(self) -> int:
        """Iterations of the method's inner solver so far."""
        return self._oracle.inner_iterations

    def step(self, closure: Closure | Sequence[Closure] | None = None, movers: str = "both") -> Any:
        """Take one step, and return the losses as the closure first gave them, detached.

        `closure()` returns f for a zero-sum game or the pair (f, g), and does not call `backward`.
        With a list of closures the game is the mean of their losses. With `movers` "x" or "y", the
        other player and its state stand still. A round ends once both have moved, and that is when
        `Lookahead` and `GDAAM` may move both.

        A loss or gradient that is not finite raises `FloatingPointError`. After any error the
        parameters and the state are as they were.
        """
        closures = list(closure) if isinstance(closure, list | tuple) else [closure]
        if not (closures and all(map(callable, closures))):
            raise TypeError(
                "step needs a closure that returns the loss f, or the pair (f, g), or a list of "
                "them. It finds the gradients itself, so leave out backward()."
            )
        oracle, turn, first = self._oracle, self._turn(movers), not self._has_stepped
        if oracle.follow_move():
            self._memory = moved(self._memory, oracle.parameters.like)
        method, memory = self._scheduled(), dict(self._memory)
        oracle.misuse.check_grads()
        if first:
            _misuse.check_accelerate(isinstance(closure, list | tuple), bool(oracle.ranks))
        counts = oracle.evaluations, oracle.inner_iterations
        try:
            with (
                torch.no_grad(),
                oracle.stepping(turn, memory.get("optimizer.point")) as z,
                oracle.calling(closures),  # type: ignore[arg-type]
                oracle.misuse.first_step(bool(oracle.ranks)) if first else nullcontext(),
            ):
                finish = self._step(method, z, memory)
        except BaseException as error:
            oracle.evaluations, oracle.inner_iterations = counts
            if isinstance(error, NeedsBothPlayersError):
                raise self._takes_no_movers() from None
            _misuse.explain(error)
            raise
        _fused.run([*finish, partial(setattr, self, "_memory", memory)])
        self._has_stepped = True
        return oracle.first_result()

    def _step(self, method: Method, z: torch.Tensor, memory: State) -> list[Callable[[], Any]]:
        """Do all that can fail, and return the calls that remain."""
        oracle, last = self._oracle, memory.pop("optimizer.point", None)
        # A round ends once both have moved. Until then, the state says whether y has opened it.
        by_y = oracle.movers is Y
        opened_by_y = memory.pop("optimizer.opened_by_y", by_y)
        oracle.ends_round = oracle.movers is BOTH or opened_by_y != by_y
        if not oracle.ends_round:
            memory["optimizer.opened_by_y"] = by_y
        if _fused.applies(oracle, method, self.param_groups):
            return _fused.begin_step(oracle, method, z, memory, self._players())
        if last is not None:
            unchanged = z.is_cpu and torch.equal(z, last)  # a device would have to be waited for
            oracle.left = z if unchanged else last, memory["optimizer.writable"]
            if not unchanged and method._remembers_points():
                method._follow_edit(oracle, memory, z, last)
        if isinstance(method, Averaged) and self._mean_buffers is None:
            self._mean_buffers = MeanBuffers(oracle.leaves[BOTH])
        with self._mean_buffers.of_the_iterate(memory) if self._mean_buffers else nullcontext():
            oracle.commit(point := method._advance(oracle, z, memory))
        if method._remembers_points() or oracle.watched or oracle.parameters.rounds:
            trainable = oracle.trainable[X] + oracle.trainable[Y]
            memory.update({"optimizer.point": point, "optimizer.writable": trainable})
        return []

    def _turn(self, movers: str) -> Player:
        if movers not in ("both", "x", "y"):
            raise ValueError(f'movers must be "both", "x" or "y", got {movers!r}')
        if movers != BOTH and isinstance(self._method._core(), Auto):
            raise self._takes_no_movers()
        return Player(movers)

    def _takes_no_movers(self) -> ValueError:
        return ValueError(
            f"{type(self._method._core()).__name__} moves both players together, so it takes no "
            "movers=; a method without second derivatives does"
        )

    def _players(self) -> tuple[list[_groups.Group], list[_groups.Group]]:
        return self.param_groups[: self._groups_of_x], self.param_groups[self._groups_of_x :]

    def _scheduled(self) -> Method:
        """The method at the settings that the parameter groups now hold."""
        groups, like = self.param_groups, self._oracle.parameters.tensors[0]
        key = _groups.settings(groups), like.device, like.dtype
        if self._schedule is None or self._schedule[0] != key:
            method, shrinkage = _groups.scheduled(
                self._method, self._players(), self._oracle.parameters.like
            )
            self._schedule, self._oracle.shrinkage = (key, method), shrinkage
        return self._schedule[1]

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if hasattr(self, "_method"):
            raise ValueError(
                "a GameOptimizer has at least one parameter group for each of its two players, and "
                "takes no more later: pass them all at the start, and freeze some until they train"
            )
        super().add_param_group(param_group)

    # A GradScaler then hands over its scale before it calls `step`, which is the time to refuse.
    _step_supports_amp_scaling = True

    def _refuse_scaler(self, scale: Any) -> None:
        raise ValueError(_misuse.SCALER)

    grad_scale = property(lambda self: 1, _refuse_scaler)

    def state_dict(self) -> dict[str, Any]:
        """A snapshot that `torch.load(weights_only=True)` can read."""
        own = snapshot(export_state(self._memory, self._layout()))
        counts = {"evaluations": self.evaluations, "inner_iterations": self.inner_iterations}
        return super().state_dict() | own | counts

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        check_state("state_dict", state_dict, self._layout())
        counts = state_dict["evaluations"], state_dict["inner_iterations"]
        before = self.param_groups
        super().load_state_dict(state_dict)
        for index, (old, new) in enumerate(zip(before, self.param_groups, strict=True)):
            defaults = {key: old[key] for key in ("weight_decay", "betas") if key in old}
            self.param_groups[index] = type(old)(defaults | new)  # an older state has neither
        like = self._oracle.parameters.like
        self._memory = import_state("state_dict", state_dict, self._layout(), like, self._memory)
        self._oracle.evaluations, self._oracle.inner_iterations = counts

    def _layout(self) -> dict[str, Any]:
        sizes = [self._oracle.size_x, self._oracle.size_y]
        return structure(self._method) | {"sizes": sizes, "shapes": self._oracle.parameters.shapes}

    def __getstate__(self) -> dict[str, Any]:
        names = ("_method", "_oracle", "_memory", "_groups_of_x", "_schedule", "_has_stepped")
        return super().__getstate__() | {name: getattr(self, name) for name in names}


def _limits(max_grad_norm: PerPlayer | None, method: Method) -> tuple[float, float]:
    if max_grad_norm is None:
        return math.inf, math.inf
    if isinstance(method._core(), Auto | ProximalPoint):
        raise ValueError(f"{method} solves for a zero of the true gradient: drop max_grad_norm")
    given = max_grad_norm if isinstance(max_grad_norm, tuple | list) else (max_grad_norm,) * 2
    _checks.per_player(
        "max_grad_norm", [1 if v in (None, math.inf) else v for v in given], _checks.POSITIVE
    )
    x, y = (math.inf if limit is None else float(limit) for limit in given)
    return x, y


def _require_projection(player: Player, projection: Projection, method: Method) -> None:
    _checks.function(name := f"project_{player}", projection)
    if not method._honours_constraints(()):
        raise ValueError(f"{method} cannot honour {name}; Extragradient, Optimistic and GDA can")
    if not (is_coordinatewise(projection) or method._honours_constraints([player])):
        raise ValueError(
            f"with adaptive=, {name} must be games.box(...) or games.non_negative: after a step "
            "that is rescaled coordinate by coordinate, other projections have wrong fixed points. "
            "A pair such as adaptive=(Adam(), None) scales one player only"
        )
