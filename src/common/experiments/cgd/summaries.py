"""The few numbers by which a run of the GAN or of covariance estimation is judged."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.cgd.authors import RIVALS
from common.experiments.cgd.bimodal import AUTHORS_GAN, Gan

Run = dict[str, Any]

AUTHORS_BUDGET = 5000  # their GAN script breaks off at this many evaluations


def gan_summary(run: Run) -> dict[str, Any]:
    """Judge a run of `bimodal.train` by the last fifth of its evaluations.

    `balance` is twice the share of the emptier mode, step by step: 1 for a perfect fit, and 0 for
    a generator that visits the modes in turn. `swaps` counts such visits over the whole run.
    `stays` is the share of steps that keep both modes, from the first that covers both well.
    """
    steps = run["steps"]
    shares, late = steps["shares"], steps["evaluations"] >= 0.8 * steps["evaluations"][-1]
    weaker, stronger = shares.min(axis=1), shares.max(axis=1)
    both, radius = weaker >= 0.1, np.median(steps["radius"][late])
    if run.get("refusal"):
        outcome = f"cannot play: {run['refusal']}"
    elif run["blew_up"] or not radius <= 3:
        outcome = "far away"
    elif radius < 0.1:
        outcome = "collapsed"
    else:
        outcome = "both modes" if both[late].mean() >= 0.9 else "unsettled"
    visited = shares.argmax(axis=1)[(stronger >= 0.1) & (stronger >= 4 * weaker)]
    split = np.maximum.accumulate(weaker >= 0.2)
    means = shares[late].mean(axis=0)
    return {
        "outcome": outcome,
        "balance": 0.0 if run["blew_up"] else 2 * weaker[late].mean(),
        "evenness": means.min() / means.max() if means.any() else 0.0,
        "swaps": np.count_nonzero(np.diff(visited)),
        "stays": both[split].mean() if split.any() else 0.0,
        "steps": len(shares),
        "inexact steps": steps["inexact"].sum(),
    }


def within(run: Run, evaluations: int) -> Run:
    """What `gan_summary` would have seen of a run with this smaller budget."""
    spent = run["steps"]["evaluations"]
    count = np.searchsorted(spent, evaluations) + 1
    steps = {name: column[:count] for name, column in run["steps"].items()}
    return run | {"steps": steps, "blew_up": run["blew_up"] and count >= len(spent)}


def log_residual(run: Run, evaluations: np.ndarray) -> np.ndarray:
    """log10 of the residual of a run of `covariance.estimate` after each of `evaluations`."""
    return np.interp(evaluations, run["evaluations"], np.log10(run["residual"]))


def level(run: Run) -> float:
    """The largest residual in the last tenth of the run; the last alone may be a lucky dip."""
    if run["diverged"]:
        return math.inf
    return float(run["residual"][run["evaluations"] >= 0.9 * run["evaluations"][-1]].max())


def settles(run: Run, residual: float) -> float:
    """The evaluations from which on the run stays at or below `residual`; infinite if never."""
    below = np.maximum.accumulate(run["residual"][::-1])[::-1] <= np.float64(residual)
    return float(run["evaluations"][below][0]) if below.any() and not run["diverged"] else math.inf


def roughness(run: Run) -> float:
    """The scatter of log10 of the residual about a straight line, in the run's second half."""
    late = run["evaluations"] >= run["evaluations"][-1] / 2
    spent, logs = run["evaluations"][late], np.log10(run["residual"][late])
    if len(logs) < 3:
        return math.nan
    return float(np.std(logs - np.polynomial.Polynomial.fit(spent, logs, 1)(spent)))


def gan_scores(runs: Mapping[tuple[str, float, int], Run]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(runs, names=["method", "η", "seed"])
    return pd.DataFrame([*map(gan_summary, runs.values())], index)


def at_authors_length(
    runs: Mapping[tuple[str, float, int], Run], evaluations: int
) -> pd.DataFrame | None:
    """`gan_scores` where the authors' code stops, if a budget of `evaluations` goes beyond that."""
    if evaluations <= AUTHORS_BUDGET:
        return None
    return gan_scores({key: within(run, AUTHORS_BUDGET) for key, run in runs.items()})


def gan_outcomes(scores: pd.DataFrame, shorter: pd.DataFrame | None = None) -> pd.DataFrame:
    """For each method and step size, the count of each outcome and the medians over seeds."""
    outcomes = scores[["outcome"]]
    if shorter is not None:
        outcomes.insert(0, f"after {AUTHORS_BUDGET:,} evaluations", shorter["outcome"])
    counts = outcomes.groupby(["method", "η"], sort=False).agg(
        lambda found: ", ".join(f"{name} ({n})" for name, n in found.value_counts().items())
    )
    return counts.join(scores.groupby(["method", "η"])[["balance", "swaps", "steps"]].median())


def early(run: Run, budget: int) -> float:
    """The geometric mean of the residual over the first twentieth of the budget."""
    return 10 ** log_residual(run, np.linspace(0, budget / 20, 100)).mean()


def covariance_summary(
    runs: Mapping[tuple[int, str, float, int], Run], budget: int
) -> pd.DataFrame:
    """A row for each problem, method, η and seed.

    The `rate` is the decades from the start to the `level`, over the share of the budget that was
    spent. For each method but the paper's three rivals, the `speed-up` is the evaluations of the
    best of those over its own, to that rival's level.
    """
    rows, best = [], dict[tuple[int, int], Run]()
    for (problem, name, _, seed), run in runs.items():
        if name in RIVALS:
            best[problem, seed] = min(best.get((problem, seed), run), run, key=level)
    for (problem, name, _, seed), run in runs.items():
        row = {"diverged": run["diverged"], "level": level(run), "refusal": run["refusal"]}
        if not run["diverged"]:
            share = run["evaluations"][-1] / budget
            row["rate"] = math.log10(run["residual"][0] / level(run)) / share
            row |= {"early": early(run, budget), "roughness": roughness(run)}
        rival = best.get((problem, seed))
        if name not in RIVALS and rival and (goal := level(rival)) < math.inf:
            row["speed-up"] = settles(rival, goal) / max(1, settles(run, goal))
        rows.append(row)
    index = pd.MultiIndex.from_tuples(runs, names=["problem", "method", "η", "seed"])
    columns = ["diverged", "refusal", "level", "rate", "early", "roughness", "speed-up"]
    return pd.DataFrame(rows, index, columns)


def speed_ups(summary: pd.DataFrame, name: str) -> str:
    """The method's median speed-up at each size, in words."""
    own = summary["speed-up"][summary.index.get_level_values("method") == name]
    best = own.groupby(["problem", "seed"]).max().dropna()
    medians = best.groupby("problem").median()
    return ", ".join(f"{value:.1f} at d = {d}" for d, value in medians.items()) or "unknown"


def duels(summary: pd.DataFrame) -> pd.DataFrame:
    """Each method at its best step size, on each problem: medians over the seeds."""
    rows = {}
    for key, runs in summary.groupby(["problem", "method"], sort=False):
        levels = runs["level"].groupby("η").median()
        speed_ups = runs["speed-up"].groupby("seed").max().dropna()
        refusal, lost = runs["refusal"].max(), runs["diverged"].sum()
        rows[key] = {
            "best η": f"{levels.idxmin():g}" if levels.min() < math.inf else "–",
            "its level": f"{levels.min():.2g}" if levels.min() < math.inf else "–",
            "speed-up": f"{speed_ups.median():.1f}" if len(speed_ups) else "–",
            "diverged": f"cannot play: {refusal}" if refusal else f"{lost} of {len(runs)} runs",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["d", "method"])


def gan_scale(
    gan: Gan, steps: int, evaluations: int, scores: pd.DataFrame
) -> tuple[str, str | None]:
    """The runs' size in words, and what they would need to match the authors'."""
    scale = (
        f"{len(gan.hidden)} layers of {gan.hidden[0]}, latent size {gan.latent_size}, batch "
        f"{gan.batch_size}, up to {steps:,} steps or {evaluations:,} evaluations, seeds: "
        f"{len(scores.index.unique('seed'))}"
    )
    if inexact := scores["inexact steps"].sum():
        scale += f"; {inexact} inner solves stopped short"
    if gan == AUTHORS_GAN and min(steps, evaluations) >= AUTHORS_BUDGET:
        return scale, None
    return scale, "5 layers of 128, latent size 512, batch 256 and 5,000 evaluations"


def covariance_scale(
    runs: Mapping[tuple[Any, ...], Run], budget: int, papers: Sequence[int], size: int | None = None
) -> tuple[str, str | None]:
    """The same for races whose problems are sizes or, at one `size`, batches."""

    def words(problems: Sequence[int], evaluations: int, d: int | None) -> str:
        kind = "d = " if size is None else f"d = {d}, batches of "
        return f"{kind}{' / '.join(map(str, problems))}, {evaluations:,} evaluations"

    problems, seeds = sorted({key[0] for key in runs}), len({key[-1] for key in runs})
    full = {*papers} <= {*problems} and budget >= 100_000 and size in (None, 20)
    return f"{words(problems, budget, size)}, seeds: {seeds}", None if full else words(
        papers, 100_000, 20
    )
