"""One run of a method on a `Training`."""

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_module_registration_hook

from common.comparison._failures import BUGS, outcome_of, reason_of
from common.comparison._training import Training
from common.methods import InnerSolveWarning, Method
from common.optim import GameOptimizer
from common.repro import experiment, resumable
from common.repro.store import randomness

_PAUSES = 200  # of a run, in each of which a checkpoint can be written
_BLOWN_UP = 1e6  # times the size at the start


def _repeatable(run: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """--verify ignores the seconds, and the scores too if the setup's judge varies."""
    columns = [0] if getattr(given["training"].setup, "judge_varies", False) else [0, 2]
    return run | {"curve": run["curve"][:, columns]}


@experiment(comparable=_repeatable, outliers=0.05)  # some kept samples may differ
def train_to_budget(training: Training, method: Method, seed: int, device: str) -> dict[str, Any]:
    """The "curve" of (evaluations, seconds, score), the "outcome", its "reason" and what is "kept".

    `device` is the training's own; the cache and the workers look for it among the arguments.
    """
    randomness.seed(seed)
    players = _Players(training, seed)
    run: dict[str, Any] = {"curve": [(0, 0.0, players.first_score)], "steps": 0, "seconds": 0.0}
    outcome, reason = "finished", ""
    try:
        _train(training, method, players, run)
    except Exception as error:
        if error is players.error and (isinstance(error, BUGS) or not players.loss_has_worked):
            raise  # the fault is the problem's
        outcome = outcome_of(error, error is players.error or players.have_blown_up())
        reason = reason_of(error)
        if outcome == "diverged":
            run["curve"] += [(players.optimizer.evaluations, run["seconds"], math.inf)]
    kept = players.keep() if outcome == "finished" else {}
    curve = torch.tensor(run["curve"], dtype=torch.float64).numpy()
    return {"curve": curve, "outcome": outcome, "reason": reason, "kept": kept}


def _train(training: Training, method: Method, players: "_Players", run: dict[str, Any]) -> None:
    optimizer, step = players.play(method)

    def load(saved: dict[str, Any]) -> None:
        for tensor, value in zip(players.tensors(), saved["tensors"], strict=True):
            tensor.copy_(value)
        optimizer.load_state_dict(saved["optimizer"])
        run.update(saved["run"])

    def save() -> dict[str, Any]:
        return {"tensors": players.tensors(), "optimizer": optimizer.state_dict(), "run": run}

    scored, budget = {*training.checked_at(), *training.judged_at()}, training.max_evaluations
    pauses = sorted({*scored, *range(0, budget, math.ceil(budget / _PAUSES))})
    label = f"{type(method).__name__}, seed {players.seed}"
    for pause in resumable(len(pauses), save=save, load=load, label=label):
        due, started = pauses[pause], time.perf_counter()
        with _quietly():
            while max(optimizer.evaluations, run["steps"]) < due:  # a step may evaluate nothing
                for _ in range(training.critic_steps - 1):
                    step("y")
                step("both")
                run["steps"] += 1
        run["seconds"] += time.perf_counter() - started
        if due in scored and run["steps"] != run.get("scored after"):
            run["curve"] += [(optimizer.evaluations, run["seconds"], players.score())]
            run["scored after"] = run["steps"]


class _Players:
    """What a `Training`'s setup made for one seed. `error` is the last that it raised."""

    optimizer: GameOptimizer

    def __init__(self, training: Training, seed: int) -> None:
        self._training, self.seed = training, seed
        built: list[Any] = []  # a player may be only the parameters of a network
        with register_module_module_registration_hook(lambda *part: built.extend(part[::2])):
            made = training.setup(seed)
        if not (isinstance(made, tuple | list) and len(made) == 4 and all(map(callable, made[2:]))):
            raise TypeError(
                "setup must return (x, y, loss, score), of which the last two are functions"
            )
        self._x, self._y, self._loss, self._score = made
        parts = [each for p in made[:2] for each in (p if isinstance(p, list | tuple) else [p])]
        self._networks = nn.ModuleList(part for part in parts if isinstance(part, nn.Module))
        self._modules = {*self._networks.modules(), *built} - {None}
        self._told = "movers" in inspect.signature(self._loss).parameters
        self._weights: list[Tensor] = []
        self._first_size, self.loss_has_worked = 1.0, False
        self.error: Exception | None = None
        with self._aside():
            self.first_score = _number(self._score())
        if not math.isfinite(self.first_score):
            raise ValueError(f"score() must be finite before training, not {self.first_score}")

    def play(self, method: Method) -> tuple[GameOptimizer, Callable[[str], object]]:
        """The optimizer, and a function that takes a step of some movers."""
        x, y = self._training.project_x, self._training.project_y
        optimizer = self.optimizer = GameOptimizer(
            self._x, self._y, method, project_x=x, project_y=y
        )
        self._weights = [w for group in optimizer.param_groups for w in group["params"]]
        self._first_size = max(1, self._size())
        if not _wants_same_batch(method):
            return optimizer, lambda movers: optimizer.step(self._losses, movers)
        self._check_repeats()

        def step(movers: str) -> None:
            batch = int(torch.randint(2**32, ()))
            optimizer.step(lambda: self._losses(batch), movers)

        return optimizer, step

    def tensors(self) -> list[Tensor]:
        return [tensor.detach() for tensor in (*self._weights, *self._networks.buffers())]

    def score(self) -> float:
        """Raises `OverflowError` at a blow-up. A score of minus infinity may be just perfect."""
        with self._aside(), self._noting_errors():
            value = _number(self._score())
        limit = _BLOWN_UP * max(1, abs(self.first_score))
        if not value < limit:
            raise OverflowError(f"the score is {value:.3g}")
        if self.have_blown_up() and not (-limit < value < self.first_score):
            raise OverflowError(f"a weight has grown to {self._size():.3g}")
        return value

    def keep(self) -> dict[str, Any]:
        with self._aside(), torch.no_grad():
            return dict(self._training.keep(self._x, self._y)) if self._training.keep else {}

    def have_blown_up(self) -> bool:
        return not self._size() < _BLOWN_UP * self._first_size

    def _size(self) -> float:
        weights = [weight.detach() for weight in self._weights if weight.numel()]
        return float(nn.utils.get_total_norm(weights, math.inf))

    def _losses(self, batch: int | None = None) -> Any:
        with self._noting_errors(), nullcontext() if batch is None else _drawing_from(batch):
            losses = self._loss(movers=self.optimizer.movers) if self._told else self._loss()
        self.loss_has_worked = True
        return losses

    def _check_repeats(self) -> None:
        def losses() -> list[float]:
            with self._aside():
                found = self._losses()
            each = found if isinstance(found, tuple | list) else [found]
            return [_number(loss) for loss in each if loss is not None]

        if not all(
            math.isclose(*pair, rel_tol=1e-6) for pair in zip(losses(), losses(), strict=True)
        ):
            raise ValueError("same_batch needs a loss that draws from the global random generators")

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = error
            raise

    @contextmanager
    def _aside(self) -> Iterator[None]:
        """Draw the same random numbers each time, then restore generators, modes and buffers."""
        modes = {module: module.training for module in self._modules}
        buffers = {b: b.clone() for module in self._modules for b in module.buffers(recurse=False)}
        with _drawing_from(2**32 - 1 - self.seed), torch.set_grad_enabled(torch.is_grad_enabled()):
            yield
        for module, mode in modes.items():
            module.training = mode
        for buffer, before in buffers.items():
            buffer.detach().copy_(before)


def _wants_same_batch(method: Any) -> bool:
    """Whether the method does, or one that it wraps."""
    inner = getattr(method, "method", None)
    wraps = isinstance(inner, Method)
    return getattr(method, "same_batch", False) or (wraps and _wants_same_batch(inner))


def _number(score: Any) -> float:
    return float(score.detach() if isinstance(score, Tensor) else score)


@contextmanager
def _drawing_from(seed: int) -> Iterator[None]:
    state = randomness.get_state()
    randomness.seed(seed)
    try:
        yield
    finally:
        randomness.set_state(state)


@contextmanager
def _quietly() -> Iterator[None]:
    # An idle unit's moments decay to subnormal numbers, with which a CPU is very slow.
    flushing = (torch.tensor(1e-30) * 1e-10).item() == 0
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings(action="ignore", category=InnerSolveWarning):
            yield  # a search tries absurd step sizes
    finally:
        torch.set_flush_denormal(flushing)
