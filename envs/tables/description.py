"""What was read from a table, in sentences."""

from collections.abc import Sequence

import numpy as np

from ...core.output.tables import counted
from ..dynamics.environment import Source

SHOWN = 20


def describe(source: Source) -> list[str]:
    table = source.transitions()
    states = np.array(source.state_names or list(map(str, range(len(table.start)))), object)
    acting = np.diff(table.first_choice) > 0
    return [
        f"It has {counted(len(table.probability), 'outcome')}, and starts in: {_listed(states[table.start > 0])}.",
        *(
            f"{counted(len(names), noun)}{': ' * bool(len(names))}{_listed(names)}."
            for noun, names in {
                "state": states[acting],
                "end state": states[~acting],
                "action": source.action_names or range(source.n_actions),
                "objective": source.objectives,
            }.items()
        ),
    ]


def _listed(names: Sequence[object] | np.ndarray) -> str:
    return ", ".join(map(str, names[:SHOWN])) + ", ..." * (len(names) > SHOWN)
