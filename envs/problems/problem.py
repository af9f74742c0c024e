"""A built-in problem states its dynamics once, as `outcomes`; everything else is derived from that."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from ...core.errors import InputError
from ...core.identity.fingerprints import joined
from ...core.options import Option, declared_options, resolve
from ...core.usercode import digest
from ..dynamics.environment import Source
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome, Transitions, tabulate

MAX_OUTCOMES = 2_000_000


class Problem(Source):
    name: ClassVar[str]
    noise = 0.0

    def __init__(self, **options: Any) -> None:
        self.options = resolve(self.name, self.declared(), options)
        self.is_standard = self.options == resolve(self.name, self.declared(), {})
        vars(self).update(self.options)
        self.prepare()
        self._transitions = tabulate(self.start(), self.legal, self.outcomes, self.noise)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {name: option for name, option in declared_options(cls).items() if option.help}

    def prepare(self) -> None:
        """Check the options against each other, and set what depends on them."""

    def start(self) -> Mapping[Any, float]:
        """The probability of each first state."""
        return {0: 1.0}

    def legal(self, state: Any) -> Iterable[int]:
        """The legal actions. A state with none ends the episode."""
        return range(self.n_actions)

    def outcomes(self, state: Any, action: int) -> Iterable[Outcome]:
        raise NotImplementedError

    def transitions(self) -> Transitions:
        return self._transitions

    def fingerprint(self, task: Task) -> str:
        """The options that were changed are its shallow digest, and the table gives the deep ones."""
        changed = {name: value for name, value in self.options.items() if value != self.declared()[name].default}
        return joined(digest(self.name, repr(sorted(changed.items()))), *self._transitions.rounded_fingerprints())

    def is_the_papers(self, task: Task) -> bool:
        """Whether the numbers, the horizon and the utility are all the defaults."""
        return self.is_standard and task.horizon == self.horizon and task.utility.text == self.utility

    def require(self, condition: bool, message: str) -> None:
        if not condition:
            raise InputError(f"{self.name}: {message}.")

    def require_size(self, outcomes: int) -> None:
        self.require(
            outcomes <= MAX_OUTCOMES, f"these options give {outcomes:,} outcomes; the limit is {MAX_OUTCOMES:,}"
        )
