"""Schäfer and Anandkumar's races at covariance estimation, with their count of evaluations.

`runs` has a row of `summaries.covariance_summary` for each problem, method, η and seed. A problem
is a size d for `exact`, and a batch size for `noisy`.
"""

import pandas as pd

from common.experiments.cgd.claims.gan import DIVERGED
from common.experiments.cgd.claims.seeds import Cases, at_both_lengths, judge, span, typical
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import at_scale
from common.repro import Verdict

exact, noisy, overall = Claims(), Claims(), Claims()
_APPENDIX = "Appendix B.1"
_PROBLEM = ["problem", "seed"]


def _rivals(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.query("method != 'CGD'")


def _over_rivals(runs: pd.DataFrame, column: str, which: str = "not diverged") -> pd.Series:
    """CGD's value over that of each chosen rival, on the same problem at the same step size."""
    rivals, own = _rivals(runs).query(which)[column], runs.xs("CGD", level="method")[column]
    return (own[rivals.index.droplevel("method")].to_numpy() / rivals).dropna()


def _best_levels(runs: pd.DataFrame) -> pd.Series:
    """On each problem, the best rival's level over CGD's best."""
    rivals, own = _rivals(runs).query("not diverged"), runs.xs("CGD", level="method")
    return (rivals["level"].groupby(_PROBLEM).min() / own["level"].groupby(_PROBLEM).min()).dropna()


def _similar(ratios: pd.Series) -> Cases:
    return [ratios.between(1 / f, f) for f in (2, 4)], f"CGD's rate is {span(ratios)} times theirs"


@typical(
    exact, "cgd-same-step-ogda", _APPENDIX, "At the same step size CGD's rate is similar to OGDA's"
)
def like_ogda(runs: pd.DataFrame) -> Cases:
    """Where OGDA converges, the rates are within a factor of 2; 4 must give the same verdict."""
    return _similar(_over_rivals(runs, "rate", "method == 'OGDA' and rate > 0"))


@typical(
    exact,
    "cgd-same-step-others",
    "Section 4",
    "At the same step size CGD's rate is similar to SGA's and ConOpt's",
)
def like_the_others(runs: pd.DataFrame) -> Cases:
    """Where they converge, the rates are within a factor of 2; 4 must give the same verdict."""
    return _similar(_over_rivals(runs, "rate", "method != 'OGDA' and rate > 0"))


@typical(
    exact, "cgd-large-steps", _APPENDIX, "The other methods diverge as the step size grows", True
)
def rivals_diverge(runs: pd.DataFrame) -> Cases:
    """The rival diverges at the largest step size."""
    largest = runs.index.unique("η").max()
    return [_rivals(runs).xs(largest, level="η")["diverged"]], f"at η = {largest}"


@typical(
    exact,
    "cgd-cgd-improves",
    _APPENDIX,
    "CGD converges at every step size, and faster at a larger one",
)
def larger_is_faster(runs: pd.DataFrame) -> Cases:
    """CGD's rate is positive at the smallest step size, and rises with each larger one."""
    rates = runs.xs("CGD", level="method")["rate"].unstack("η")
    rising = (rates.diff(axis=1).iloc[:, 1:] > 0).all(axis=1) & (rates.iloc[:, 0] > 0)
    return [rising], f"it gains {span(rates.iloc[:, -1])} decades at the largest"


@typical(exact, "cgd-step-no-cure", "Section 3", "No step size lets another method match CGD")
def cannot_be_matched(runs: pd.DataFrame) -> Cases:
    """CGD's best level is below every rival's."""
    gains = _best_levels(runs)
    return [gains > 1], f"the best rival's level is {span(gains, '.3g')} times CGD's"


def _speed_ups(runs: pd.DataFrame) -> pd.Series:
    return runs["speed-up"].groupby(_PROBLEM).max().dropna()


@typical(
    exact, "cgd-factor-two", "Section 4", "CGD beats the other methods by more than a factor of two"
)
def twice_as_fast(runs: pd.DataFrame) -> Cases:
    """At its best step size, CGD gets to the best rival's level in under half the evaluations."""
    return [_speed_ups(runs) > 2], f"speed-up {span(_speed_ups(runs), '.1f')}"


@typical(exact, "cgd-larger-problems", "Section 1", "That factor grows with the problem")
def grows_with_size(runs: pd.DataFrame) -> Cases:
    """The speed-up is greater at the largest size than at the smallest."""
    table = _speed_ups(runs).unstack("problem").dropna()
    medians = ", ".join(f"{value:.1f} at d = {d}" for d, value in table.median().items())
    return [
        table.iloc[:, -1] > table.iloc[:, 0] if table.size else pd.Series()
    ], f"median {medians}"


@typical(
    exact,
    "cgd-only-ogda",
    _APPENDIX,
    "At the larger sizes the only rival that converges is OGDA at the smallest step size",
)
def only_ogda_is_left(runs: pd.DataFrame) -> Cases:
    """That is the one rival run with a positive rate."""
    rivals = _rivals(runs).reset_index()
    rivals = rivals[rivals["problem"] > rivals["problem"].min()].set_index(_PROBLEM)
    expected = (rivals["method"] == "OGDA") & (rivals["η"] == rivals["η"].min())
    left = rivals[rivals["rate"] > 0].groupby(["method", "η"]).size()
    names = ", ".join(f"{name} at {lr} ({count} runs)" for (name, lr), count in left.items())
    return [
        ((rivals["rate"] > 0) == expected).groupby(_PROBLEM).all()
    ], f"converge: {names or 'none'}"


@typical(noisy, "cgd-noise-floor", _APPENDIX, "Noise keeps CGD from a much better result")
def same_floor(runs: pd.DataFrame) -> Cases:
    """The best rival's level is under twice CGD's; four times must give the same verdict."""
    gains = _best_levels(runs)
    return [
        gains < f for f in (2, 4)
    ], f"the best rival's level is {span(gains, '.2f')} times CGD's"


@typical(noisy, "cgd-noise-early", _APPENDIX, "The other methods lower the error faster at first")
def rivals_start_faster(runs: pd.DataFrame) -> Cases:
    """At the same step size, a rival that does not diverge has the lower early residual."""
    ratios = _over_rivals(runs, "early")
    return [ratios > 1], f"CGD's early residual is {span(ratios, '.2f')} times theirs"


@typical(noisy, "cgd-noise-regular", _APPENDIX, "CGD's curves are less noisy at the same step size")
def is_smoother(runs: pd.DataFrame) -> Cases:
    """CGD's curve is less rough than that of a rival that does not diverge."""
    ratios = _over_rivals(runs, "roughness")
    return [ratios < 1], f"its roughness is {span(ratios, '.2f')} times theirs"


@typical(
    noisy, "cgd-noise-stable", _APPENDIX, "Under noise CGD alone diverges at no step size", True
)
def alone_is_stable(runs: pd.DataFrame) -> Cases:
    """CGD never diverges, and each rival does at some step size and batch size."""
    lost = runs["diverged"].groupby(["method", "seed"]).any()
    steady = ", ".join(sorted(lost[~lost].index.unique("method"))) or "none"
    return [lost != (lost.index.get_level_values("method") == "CGD")], f"never diverged: {steady}"


@noisy.add(
    "cgd-noise-loose", source=_APPENDIX, statement="A looser inner solve might help under noise"
)
def loose_might_help(loose: pd.Series, shortfall: str | None, scale: str) -> Outcome:
    """With a tolerance of 0.01, at the largest batch, the early residual is lower at most step
    sizes, on most seeds by the exact test. The paper says "might", so the claim cannot fail."""
    verdict, measured, _ = judge(loose < 1, every=False)
    measured += f"; the early residual is {span(loose, '.2f')} times the accurate solve's"
    verdict = verdict if verdict is Verdict.HOLDS else Verdict.INCONCLUSIVE
    return at_scale(Outcome(verdict, measured, scale), shortfall)


@overall.add(
    "cgd-never-diverges",
    source="Section 1",
    statement="CGD diverged in no run of the GAN or of covariance estimation",
)
def never_diverges(
    scores: pd.DataFrame,
    races: list[pd.DataFrame],
    shortfall: str | None,
    shorter: pd.DataFrame | None = None,
) -> Outcome:
    """The authors report on their own runs, so a seed agrees if CGD diverges in none of its runs,
    and the exact test decides whether most seeds agree."""

    def weigh(gans: pd.DataFrame) -> Outcome:
        lost = [gans["outcome"].isin(DIVERGED), *(runs["diverged"] for runs in races)]
        by_seed = pd.concat(
            [each.xs("CGD", level="method").groupby("seed").any() for each in lost], axis=1
        )
        return judge(~by_seed.dropna().any(axis=1), every=True)

    outcome = at_both_lengths(weigh, scores, shorter)
    return at_scale(outcome._replace(scale="all runs of sections 4 to 6"), shortfall)
