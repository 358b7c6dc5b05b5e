"""A claim is a paper's sentence and a rule. A rule is a function from evidence to an outcome."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from common._moved import RENAMED_EVIDENCE
from common.repro import Verdict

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

    >>> claims = Claims()
    >>> @claims.add("gauss-sum", source="Folklore", statement="1 + ... + 100 = 5050")
    ... def sum_is_right(total):
    ...     "The computed sum equals the printed one."
    ...     return Outcome(Verdict.of(total == 5050), f"{total}")
    >>> print(claims["gauss-sum"].judge(total=sum(range(101))).verdict)
    holds
    """

    def add(
        self, id: str, *, source: str, statement: str, printed: str = "", **given: Any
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

    def record(self, nb: "Notebook", /, **evidence: Any) -> None:
        """Judge every claim, and hand the verdicts to the notebook."""
        evidence = {RENAMED_EVIDENCE.get(name, name): value for name, value in evidence.items()}
        # Stacked decorators register from the bottom up; read them from the top down.
        stacks = groupby(self.values(), key=lambda claim: claim.rule)
        for claim in [each for _, stack in stacks for each in reversed(list(stack))]:
            verdict, measured, scale = claim.judge(**evidence)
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
