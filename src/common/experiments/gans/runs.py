"""Train an image GAN with any method, and keep its networks from along the way."""

import math
from statistics import fmean
from typing import Any

from torch import Tensor

from common.experiments._shared import REFUSALS, reason_of
from common.experiments.gans.trainer import GAN, Losses, Trainer
from common.methods import Method
from common.models._kept import unpack
from common.repro import experiment, resumable
from common.repro.watching import watched


@experiment(networks=["weights", "model"])
def train(
    gan: GAN, method: Method, seed: int, *, steps: int, decay: bool, checks: int, device: str
) -> dict[str, Any]:
    """Take `steps` steps. `decay` takes the step size to 0.

    The result has `checks` evenly spaced steps as "step", the generator's weights at each as
    "weights", the discriminator's mean "loss" on the way to each, and both networks at the last as
    "model". If a loss stops being finite, "diverged" is that step, and the others end at the check
    before it. A method that cannot play gives its reason as "refusal", and counts as diverged at
    the first step.
    """
    gan.check_on(device)
    trainer = Trainer(gan, method, seed, device)
    due = sorted({math.ceil(steps * check / checks) for check in range(1, checks + 1)})
    rates = [group.get("lr") for group in trainer.optimizer.param_groups]
    result: dict[str, Any] = {"step": due, "weights": [], "model": trainer.model()}
    result["loss"] = [math.nan] * len(due)
    losses: Losses
    recent: list[float] = []  # the discriminator's losses since the last check

    def load(state: dict[str, Any]) -> None:
        trainer.load_state_dict(state["trainer"])
        result.update(state["result"])
        recent[:] = state.get("recent", [])

    def look() -> dict[str, Any]:
        seen = {"step": step + 1, "samples": unpack(trainer.model()).to(device).sample(64, seed=0)}
        return seen | _by_player(losses)

    label = f"{gan.objective}, {type(method).__name__}, seed {seed}"
    loop = resumable(
        steps,
        save=lambda: {"trainer": trainer.state_dict(), "result": result, "recent": recent},
        load=load,
        label=label,
    )
    for step in watched(loop, f"{gan.networks.table} {label}", look):
        for group, rate in zip(trainer.optimizer.param_groups, rates, strict=True):
            if decay and rate is not None:
                group["lr"] = rate * (1 - step / steps)
        try:
            losses = trainer.step()
        except (FloatingPointError, *REFUSALS) as error:
            return result | {"diverged": step + 1, "refusal": reason_of(error, step == 0)}
        recent.append(float(_by_player(losses).get("loss/discriminator", math.nan)))
        if step + 1 in due:
            result["loss"][len(result["weights"])] = fmean(recent)
            recent.clear()
            result["model"] = trainer.model()
            weights = result["model"]["weights"].items()
            result["weights"].append({k: w for k, w in weights if k.startswith("generator.")})
    return result | {"diverged": None, "refusal": ""}


def _by_player(losses: Losses | None) -> dict[str, Tensor]:
    """A step has no loss for a player whose gradient it did not ask for."""
    pair = (None, -losses) if isinstance(losses, Tensor) else losses or (None, None)
    named = zip(("loss/generator", "loss/discriminator"), pair, strict=True)
    return {name: loss for name, loss in named if loss is not None}
