"""A claim is a paper's sentence and a rule. A rule is a function from evidence to an outcome."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from common.experiments.judging.lineups import LineUp, without
from common.repro import Verdict
from common.repro.errors import unknown

if TYPE_CHECKING:
    from common.repro import Notebook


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

    @property
    def words(self) -> str:
        """The rule as a reader sees it: the first paragraph of its docstring."""
        return " ".join((inspect.getdoc(self.rule) or "").split("\n\n")[0].split())

    def judge(self, **evidence: Any) -> Outcome:
        """Apply the rule to the pieces of evidence that its parameters name."""
        known = {**evidence, **self.given}
        names = inspect.signature(self.rule).parameters
        return self.rule(**{name: known[name] for name in names if name in known})


class Claims(dict[str, Claim]):
    """The claims about one experiment, by id.

    Args:
        settings: The parameters that are the paper's choices, and not the size of a run.
            While one is overridden with another value than the paper's, no claim is judged.

    >>> claims = Claims()
    >>> @claims.add("gauss-sum", source="Folklore", statement="1 + ... + 100 = 5050")
    ... def sum_is_right(total):
    ...     "The computed sum equals the printed one."
    ...     return Outcome(Verdict.of(total == 5050), f"{total}")
    >>> print(claims["gauss-sum"].judge(total=sum(range(101))).verdict)
    holds
    """

    def __init__(self, *, settings: Collection[str] = ()) -> None:
        self._settings = settings

    def add(
        self,
        id: str,
        *,
        source: str,
        statement: str,
        printed: str = "",
        **given: Any,
    ) -> Callable[[Rule], Rule]:
        """Decorate a rule. To share one, stack the decorators, each with `given` arguments."""

        def register(rule: Rule) -> Rule:
            if id in self:
                raise ValueError(f"there are two claims {id!r}")
            if not rule.__doc__:
                raise ValueError(f"the rule of {id!r} needs a docstring that says it in words")
            self[id] = Claim(id, source, statement, printed, rule, given)
            return rule

        return register

    def record(self, nb: "Notebook", /, *lineups: Mapping[str, Any], **evidence: Any) -> None:
        """Judge every claim, and hand the verdicts to the notebook.

        What a reader has added to the `lineups` is first taken out of all the evidence.
        """
        rules = (inspect.signature(claim.rule) for claim in self.values())
        taken = {name for rule in rules for name in rule.parameters}
        for name in evidence.keys() - taken:  # a misspelt name would leave a rule to its default
            raise unknown("evidence", name, taken)
        objection = self._objection(nb, lineups)
        added = {name for each in lineups if isinstance(each, LineUp) for name in each.added}
        evidence = {name: without(added, value) for name, value in evidence.items()}
        # Stacked decorators register from the bottom up; read them from the top down.
        stacks = groupby(self.values(), key=lambda claim: claim.rule)
        for claim in [each for _, stack in stacks for each in reversed(list(stack))]:
            verdict, measured, scale = objection or claim.judge(**evidence)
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

    def _objection(self, nb: "Notebook", lineups: Collection[object]) -> Outcome | None:
        """`not_run` with the reasons, if the reader has left the paper's experiment."""
        reasons = [
            f"{name} is {value}, not {papers}"
            for name, (value, papers) in nb.changed_parameters().items()
            if name in self._settings
        ]
        if not all(isinstance(each, LineUp) for each in lineups):
            reasons.append("its line-up has been replaced (add to it with |)")
        if not reasons:
            return None
        return Outcome(Verdict.NOT_RUN, f"This is not the paper's experiment: {'; '.join(reasons)}")
