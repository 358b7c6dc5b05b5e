"""A claim is a paper's sentence and a rule. A rule is a function from evidence to an outcome."""

import inspect
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from common._moved import RENAMED_EVIDENCE
from common.experiments.judging import basis
from common.repro import Verdict
from common.repro.errors import unknown

if TYPE_CHECKING:
    from common.repro import Notebook

MISPRINT, FALSE = "A misprint", "False as printed"


class Outcome(NamedTuple):
    verdict: Verdict
    measured: str
    scale: str = ""


Rule = Callable[..., Outcome]


@dataclass(frozen=True)
class Claim:
    id: str
    source: str
    statement: str
    printed: str
    rule: Rule
    given: Mapping[str, Any]
    rests_on: Collection[Hashable] | None = None
    flaw: str = ""

    @property
    def words(self) -> str:
        """The rule as a reader sees it: the first paragraph of its docstring."""
        return " ".join((inspect.getdoc(self.rule) or "").split("\n\n")[0].split())

    def judge(self, **evidence: Any) -> Outcome:
        """Apply the rule to the pieces of evidence that its parameters name."""
        known = {**evidence, **self.given}
        names = inspect.signature(self.rule).parameters
        return self.rule(**{name: known[name] for name in names if name in known})

    def objection(self, departures: Collection[basis.Departure]) -> Outcome | None:
        """`not_run` with the reason, if the run departs from the paper where this claim rests."""
        reasons = {
            each.words: None
            for each in departures
            if self.rests_on is None or not set(self.rests_on).isdisjoint(each.labels)
        }
        if not reasons:
            return None
        first, *others = reasons
        more = f" (and {len(others)} more)" if others else ""
        return Outcome(Verdict.NOT_RUN, f"This is not the paper's experiment: {first}{more}")


class Claims(dict[str, Claim]):
    """The claims about one experiment, by id.

    Args:
        papers: From the notebook's parameters, the runs that the paper prescribes.
        settings: The parameters that are the paper's choices, and not the size of a run.

    >>> claims = Claims()
    >>> @claims.add("gauss-sum", source="Folklore", statement="1 + ... + 100 = 5050")
    ... def sum_is_right(total):
    ...     "The computed sum equals the printed one."
    ...     return Outcome(Verdict.of(total == 5050), f"{total}")
    >>> print(claims["gauss-sum"].judge(total=sum(range(101))).verdict)
    holds
    """

    def __init__(
        self,
        papers: Callable[[Any], basis.PapersRuns] = lambda parameters: {},
        settings: Collection[str] = (),
    ) -> None:
        self._papers, self._settings = papers, settings

    def add(
        self,
        id: str,
        *,
        source: str,
        statement: str,
        printed: str = "",
        rests_on: Collection[Hashable] | None = None,
        flaw: str = "",
        **given: Any,
    ) -> Callable[[Rule], Rule]:
        """Decorate a rule. To share one, stack the decorators, each with `given` arguments.

        A claim rests on all of the paper's runs and settings, or on those with a label in
        `rests_on`: the name of a piece of evidence or of a setting, or a part of a run's key.
        If its rule can correct it, `flaw` says what that mends: `MISPRINT` or `FALSE`.
        """

        def register(rule: Rule) -> Rule:
            if id in self:
                raise ValueError(f"there are two claims {id!r}")
            if not rule.__doc__:
                raise ValueError(f"the rule of {id!r} needs a docstring that says it in words")
            self[id] = Claim(id, source, statement, printed, rule, given, rests_on, flaw)
            return rule

        return register

    def record(self, nb: "Notebook", /, **evidence: Any) -> None:
        """Judge every claim on the paper's own runs, and hand the verdicts to the notebook."""
        evidence = {RENAMED_EVIDENCE.get(name, name): value for name, value in evidence.items()}
        papers = self._papers(nb.parameters)
        self._check_names(evidence, papers)
        departures, added = basis.compare(papers, evidence, nb._arguments_of)
        departures += [
            basis.Departure((name,), f"{name} is {value}, not {right}")
            for name, (value, right) in nb._changed_parameters().items()
            if name in self._settings
        ]
        evidence = {name: basis.without(added, value) for name, value in evidence.items()}
        # Stacked decorators register from the bottom up; read them from the top down.
        stacks = groupby(self.values(), key=lambda claim: claim.rule)
        for claim in [each for _, stack in stacks for each in reversed(list(stack))]:
            verdict, measured, scale = claim.objection(departures) or claim.judge(**evidence)
            if verdict is Verdict.HOLDS_CORRECTED and claim.flaw:
                measured = f"{claim.flaw}: {measured}"
            nb.claim(
                claim.id,
                source=claim.source,
                statement=claim.statement,
                printed=claim.printed,
                measured=measured,
                verdict=verdict,
                scale=scale,
                rule=claim.words,
            )

    def _check_names(self, evidence: Collection[str], papers: basis.PapersRuns) -> None:
        """A misspelt name would leave a rule to its default, or a claim resting on nothing."""
        rules = (inspect.signature(claim.rule) for claim in self.values())
        taken = {*papers, *(name for rule in rules for name in rule.parameters)}
        for name in set(evidence) - taken:
            raise unknown("evidence", name, taken)
        keys = (basis.labels(key) for runs in papers.values() for key in runs)
        labels = set[Any]([*papers, *self._settings]).union(*keys)
        for label in {each for claim in self.values() for each in claim.rests_on or ()} - labels:
            raise unknown("label in rests_on", label, map(str, labels))
