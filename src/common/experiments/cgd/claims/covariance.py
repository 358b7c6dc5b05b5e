"""Schäfer and Anandkumar's races at covariance estimation, with their count of evaluations.

`runs` has a row of `summaries.covariance_summary` for each problem, method, η and seed. A problem
is a size d for `exact`, and a batch size for `noisy`.
"""

import pandas as pd

from common.experiments.cgd.claims import gan
from common.experiments.cgd.claims.seeds import Cases, at_both_lengths, judge, span, typical
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import at_scale, usually
from common.repro import Verdict

exact, noisy = (Claims(settings=["step_sizes", "inner_tol"]) for _ in range(2))
overall = Claims(settings=gan.SETTINGS)
_IN, _NOISY = "In covariance estimation,", "In covariance estimation from samples,"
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
    exact,
    "cgd-same-step-ogda",
    _APPENDIX,
    f"{_IN} at the same step size CGD's rate is similar to OGDA's",
)
def like_ogda(runs: pd.DataFrame) -> Cases:
    """A rate is the decades that the residual falls in the budget. Where OGDA converges, the rates
    are within a factor of 2; 4 must give the same verdict."""
    return _similar(_over_rivals(runs, "rate", "method == 'OGDA' and rate > 0"))


@typical(
    exact,
    "cgd-same-step-others",
    "Section 4",
    f"{_IN} at the same step size CGD's rate is similar to SGA's and ConOpt's",
)
def like_the_others(runs: pd.DataFrame) -> Cases:
    """A rate is the decades that the residual falls in the budget. Where they converge, the rates
    are within a factor of 2; 4 must give the same verdict."""
    return _similar(_over_rivals(runs, "rate", "method != 'OGDA' and rate > 0"))


@typical(
    exact,
    "cgd-large-steps",
    _APPENDIX,
    f"{_IN} OGDA, SGA and ConOpt diverge as the step size grows",
    True,
)
def rivals_diverge(runs: pd.DataFrame) -> Cases:
    """The rival diverges at the largest step size."""
    largest = runs.index.unique("η").max()
    return [_rivals(runs).xs(largest, level="η")["diverged"]], f"at η = {largest}"


@typical(
    exact,
    "cgd-cgd-improves",
    _APPENDIX,
    f"{_IN} CGD converges at every step size, and faster at a larger one",
)
def larger_is_faster(runs: pd.DataFrame) -> Cases:
    """CGD's rate is positive at the smallest step size, and rises with each larger one."""
    rates = runs.xs("CGD", level="method")["rate"].unstack("η")
    rising = (rates.diff(axis=1).iloc[:, 1:] > 0).all(axis=1) & (rates.iloc[:, 0] > 0)
    return [rising], f"it gains {span(rates.iloc[:, -1])} decades at the largest"


@typical(
    exact,
    "cgd-step-no-cure",
    "Section 3",
    f"{_IN} no step size lets OGDA, SGA or ConOpt match CGD",
    with_tuning=True,
)
def cannot_be_matched(runs: pd.DataFrame) -> Cases:
    """A level is the largest residual in a run's last tenth. At its best step size CGD's is below
    that of any rival at any of the paper's step sizes."""
    gains = _best_levels(runs)
    return [gains > 1], f"the best rival's level is {span(gains, '.3g')} times CGD's"


def _speed_ups(runs: pd.DataFrame) -> pd.Series:
    return runs["speed-up"].groupby(_PROBLEM).max().dropna()


@typical(
    exact,
    "cgd-factor-two",
    "Section 4",
    f"{_IN} CGD is over twice as fast as OGDA, SGA and ConOpt",
    with_tuning=True,
)
def twice_as_fast(runs: pd.DataFrame) -> Cases:
    """At its best step size, CGD gets to the best rival's level, which is the largest residual in
    its last tenth, in under half of that rival's evaluations."""
    return [_speed_ups(runs) > 2], f"speed-up {span(_speed_ups(runs), '.1f')}"


@typical(
    exact,
    "cgd-larger-problems",
    "Section 1",
    f"{_IN} CGD's lead over its rivals grows with the problem",
    with_tuning=True,
)
def grows_with_size(runs: pd.DataFrame) -> Cases:
    """The speed-up is greater at the largest size than at the smallest."""
    table = _speed_ups(runs).unstack("problem").dropna()
    medians = ", ".join(f"{value:.1f} at d = {d}" for d, value in table.median().items())
    return [
        table.iloc[:, -1] > table.iloc[:, 0] if table.size else pd.Series()
    ], f"median speed-up {medians}"


@typical(
    exact,
    "cgd-only-ogda",
    _APPENDIX,
    f"{_IN} at the larger sizes CGD's only rival to converge is OGDA at the smallest step size",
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


@typical(
    noisy,
    "cgd-noise-floor",
    _APPENDIX,
    f"{_NOISY} noise keeps CGD from ending much below its rivals",
)
def same_floor(runs: pd.DataFrame) -> Cases:
    """The best rival's level is under twice CGD's; four times must give the same
    verdict."""
    gains = _best_levels(runs)
    return [
        gains < f for f in (2, 4)
    ], f"the best rival's level is {span(gains, '.2f')} times CGD's"


@typical(
    noisy, "cgd-noise-early", _APPENDIX, f"{_NOISY} CGD's rivals lower the error faster at first"
)
def rivals_start_faster(runs: pd.DataFrame) -> Cases:
    """At the same step size, a rival that does not diverge has the lower early residual, which
    is the geometric mean over the first twentieth of the budget."""
    ratios = _over_rivals(runs, "early")
    return [ratios > 1], f"CGD's early residual is {span(ratios, '.2f')} times theirs"


@typical(
    noisy,
    "cgd-noise-regular",
    _APPENDIX,
    f"{_NOISY} CGD's curves are less noisy at the same step size",
)
def is_smoother(runs: pd.DataFrame) -> Cases:
    """Roughness is the scatter of the log residual about a line, in a run's second half. CGD's is
    less than that of a rival that does not diverge."""
    ratios = _over_rivals(runs, "roughness")
    return [ratios < 1], f"its roughness is {span(ratios, '.2f')} times theirs"


@typical(noisy, "cgd-noise-stable", _APPENDIX, f"{_NOISY} CGD alone diverges at no step size", True)
def alone_is_stable(runs: pd.DataFrame) -> Cases:
    """CGD never diverges, and each rival does at some step size and batch size."""
    lost = runs["diverged"].groupby(["method", "seed"]).any()
    steady = ", ".join(sorted(lost[~lost].index.unique("method"))) or "none"
    return [lost != (lost.index.get_level_values("method") == "CGD")], f"never diverged: {steady}"


@noisy.add(
    "cgd-noise-loose", source=_APPENDIX, statement=f"{_NOISY} a looser inner solve might help CGD"
)
def loose_might_help(loose: pd.Series, shortfall: str | None, scale: str) -> Outcome:
    """With a tolerance of 0.01, at the largest batch, the early residual is lower at most step
    sizes, on most seeds by the exact test. The paper says "might", so it fails only if on most
    seeds it helps at no step size."""
    verdict, measured, _ = judge(loose < 1, every=False)
    measured += f"; the early residual is {span(loose, '.2f')} times the accurate solve's"
    if verdict is not Verdict.HOLDS:
        never = usually((loose >= 1).groupby("seed").all()) is Verdict.HOLDS
        verdict = Verdict.FAILS if never else Verdict.INCONCLUSIVE
    return at_scale(Outcome(verdict, measured, scale), shortfall)


@overall.add(
    "cgd-never-diverges",
    source="Section 1",
    statement="At the authors' lengths, CGD diverges in no run of the GAN or of covariance"
    " estimation",
)
def never_diverges(
    scores: pd.DataFrame,
    races: list[pd.DataFrame],
    shortfall: str | None,
    shorter: pd.DataFrame | None = None,
) -> Outcome:
    """The authors report on their own runs, so a seed agrees if CGD diverges in none of its runs,
    and the exact test decides whether most seeds agree. Our GAN runs go on beyond the end of the
    authors' script, and the row gives both lengths."""

    def weigh(gans: pd.DataFrame) -> Outcome:
        lost = [gans["outcome"].isin(gan.DIVERGED), *(runs["diverged"] for runs in races)]
        by_seed = pd.concat(
            [each.xs("CGD", level="method").groupby("seed").any() for each in lost], axis=1
        )
        return judge(~by_seed.dropna().any(axis=1), every=True)

    outcome = at_both_lengths(weigh, scores, shorter)
    return at_scale(
        outcome._replace(scale="all runs of the GAN and of covariance estimation"), shortfall
    )
