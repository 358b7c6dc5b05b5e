"""The rows of the GDA-AM paper's Table 2. `p` is the parameters of notebook 06."""

from collections.abc import Mapping
from typing import Any

from common.experiments.judging.lineups import LineUp
from common.experiments.robust.objectives import FiniteMax, Madry, Plain, SmoothedGDA, Trades
from common.experiments.robust.summaries import LABELS
from common.experiments.robust.training import Recipe


def lineup(p: Any) -> LineUp:
    """Each row's own arguments of `train`. The slowest comes first, to keep all workers busy."""
    mixing = {"table_size": p.table_size, "ridge": p.ridge}
    return LineUp(
        {
            "gda-am": {"objective": FiniteMax(0.4), "mixing": mixing},
            "smoothed-gda": {"objective": SmoothedGDA(0.4)},
            "finite-max": {"objective": FiniteMax(0.4)},
            "trades-0.40": {"objective": Trades(0.4)},
            "trades-0.35": {"objective": Trades(0.35)},
            "madry": {"objective": Madry(0.35)},
            "plain": {"objective": Plain()},
        }
    )


def recipe(p: Any) -> Recipe:
    schedule = p.updates, p.batch_size, p.lr, p.decay_at, p.ramp
    return Recipe(tuple(p.widths), *schedule, p.attack_steps, p.attack_step, p.attack_precision)


def calls(p: Any, rows: Mapping[str, Any], **shared: Any) -> dict[Any, dict[str, Any]]:
    """For `train`, by row and seed: the rows that `p` chooses, and all of the reader's."""
    return {
        (name, seed): row | shared | {"recipe": recipe(p), "seed": seed}
        for name, row in rows.items()
        for seed in range(p.first_seed, p.first_seed + p.seeds)
        if name in p.rows or name not in LABELS
    }
