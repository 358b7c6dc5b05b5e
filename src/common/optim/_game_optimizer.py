"""Any method as a `torch.optim.Optimizer`."""

from collections.abc import Callable
from typing import Any

import torch

from common import _checks
from common._state import export_state, import_state, snapshot, structure
from common.games._oracle import pair
from common.methods._method import Method, require_method
from common.optim._closure import ClosureOracle
from common.optim._parameters import collect


class GameOptimizer(torch.optim.Optimizer):
    """Train two players with any method. Group 0 is the minimiser and group 1 the maximiser.

    A player is a tensor, a module, or any iterable of them. `.grad` is neither read nor written.

    >>> from common import methods
    >>> x, y = torch.ones((), requires_grad=True), torch.ones((), requires_grad=True)
    >>> optimizer = GameOptimizer([x], [y], methods.Extragradient(lr=0.5))
    >>> optimizer.step(lambda: x * y)
    tensor(1.)
    >>> x.item(), y.item()
    (0.25, 1.25)
    """

    def __init__(self, min_params: Any, max_params: Any, method: Method) -> None:
        require_method(method)
        x, y = collect("min_params", min_params), collect("max_params", max_params)
        minimisers = set(map(id, x))
        if shared := [p for p in y if id(p) in minimisers]:
            raise ValueError(
                f"a parameter of shape {tuple(shared[0].shape)} is in both min_params and "
                "max_params; each must belong to one player"
            )
        for name, player in (("min_params", x), ("max_params", y)):
            if not any(p.requires_grad for p in player):
                raise ValueError(f"{name} has no parameter with requires_grad=True")
        groups: list[dict[str, Any]] = [{"params": x}, {"params": y}]
        if (lr := method._lr()) is not None:
            groups[0]["lr"], groups[1]["lr"] = pair(lr)
        super().__init__(groups, {})
        self._method = method
        self._oracle = ClosureOracle(x, y)
        self._memory = method.init(self._oracle, self._oracle.parameters.read())

    @property
    def movers(self) -> str:
        """Inside the closure, whose gradient this call is for: "x", "y" or "both"."""
        return self._oracle.movers

    @property
    def evaluations(self) -> int:
        """Gradients and Hessian products so far, one for each player."""
        return self._oracle.evaluations

    @property
    def inner_iterations(self) -> int:
        """Iterations of the method's inner solver so far."""
        return self._oracle.inner_iterations

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, and return the losses as the closure first gave them, detached.

        `closure()` returns f for a zero-sum game or the pair (f, g), and does not call `backward`.
        A loss or gradient that is not finite raises `FloatingPointError`. After any error the
        parameters and the state are as they were.
        """
        if not callable(closure):
            raise TypeError("step needs a closure that returns the loss f, or the pair (f, g)")
        oracle, method, memory = self._oracle, self._scheduled(), dict(self._memory)
        counts = oracle.evaluations, oracle.inner_iterations
        try:
            with torch.no_grad(), oracle.stepping(closure) as z:
                oracle.commit(method.step(oracle, z, memory))
        except BaseException as error:
            oracle.evaluations, oracle.inner_iterations = counts
            if "a second time" in str(error):
                error.add_note("The closure must compute its loss afresh, and not call backward.")
            raise
        self._memory = memory
        return oracle.first_result

    def _scheduled(self) -> Method:
        """The method at the step sizes that the parameter groups now hold."""
        if (lr := self._method._lr()) is None:
            return self._method
        x, y = (
            _checks.number("lr", group["lr"], _checks.NON_NEGATIVE) / initial
            for group, initial in zip(self.param_groups, pair(lr), strict=True)
        )
        return self._method if x == y == 1 else self._method._rescaled((x, y))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if len(self.param_groups) == 2:
            raise ValueError("a GameOptimizer has one parameter group for each of its two players")
        super().add_param_group(param_group)

    def state_dict(self) -> dict[str, Any]:
        """A snapshot that `torch.load(weights_only=True)` can read."""
        own = snapshot(export_state(self._memory, self._layout()))
        counts = {"evaluations": self.evaluations, "inner_iterations": self.inner_iterations}
        return super().state_dict() | own | counts

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        like = self._oracle.parameters.tensors[0]
        memory = import_state("state_dict", state_dict, self._layout(), like)
        counts = state_dict["evaluations"], state_dict["inner_iterations"]
        super().load_state_dict(state_dict)
        self._memory = memory
        self._oracle.evaluations, self._oracle.inner_iterations = counts

    def _layout(self) -> dict[str, Any]:
        sizes = [self._oracle.size_x, self._oracle.size_y]
        return structure(self._method) | {"sizes": sizes, "shapes": self._oracle.parameters.shapes}

    def __getstate__(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("_method", "_oracle", "_memory")}
        return super().__getstate__() | own
