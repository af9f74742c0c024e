"""`adjusted.csv` and `mistakes.csv`: a run's episodes with their luck taken out, and where the agent lost."""

import csv
import functools
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.errors import InputError, warn
from ..core.output.tables import Table
from ..envs import Environment
from ..envs.dynamics.cursor import ACTION, STATE, TIMESTEP
from ..envs.dynamics.world import World
from ..envs.solver.control_variate import ControlVariate, Mistakes
from ..envs.solver.policy.rules import action_name, state_name
from ..envs.solver.values import load_values
from ..envs.utility.axes import Axes
from . import records

NAME, MISTAKES, VALUES = "adjusted.csv", "mistakes.csv", "values.npz"


class Adjuster:
    """Follows a world's real episodes. The agent is never given it."""

    def __init__(self, env: Environment, world: World, path: Path) -> None:
        if (values := load_values(path)) is None:
            raise InputError(f"{path} is missing or damaged. Repeat the command, which writes it again.")
        self.task, self.table, self.is_exact = env.task, env.source.transitions(), values.kind == "exact"
        self.control_variate, self.trail = ControlVariate(self.table, env.task, values), world.cursor.trail
        self.by_observation = None if env.source.is_compiled else np.argsort(self.table.observation[:, 0])
        self.axes = (
            None
            if env.task.utility.is_linear
            else Axes(env.task.utility, np.abs(self.table.reward).max(axis=0) > 0, True)
        )
        self.mistakes: Mistakes | None = None  # of the episodes that were last adjusted
        self.states = functools.cache(lambda state: _cell(state_name(env.task, self.table.observation[state])))
        self.actions = functools.cache(lambda action: _cell(action_name(env.task, action)))
        world.cursor.keeps_trail = True

    def adjust(self, utilities: Sequence[float]) -> np.ndarray | None:
        """Of the episodes since the last call. None if they do not fit the table."""
        trail, self.trail.size, fits = self.trail.rows[: self.trail.size], 0, True
        if self.by_observation is not None:
            seen = self.table.observation[self.by_observation, 0]
            found = np.minimum(np.searchsorted(seen, trail[:, STATE]), len(seen) - 1)
            fits, trail[:, STATE] = bool((seen[found] == trail[:, STATE]).all()), self.by_observation[found]
        adjustment = self.control_variate.adjust(trail, np.asarray(utilities)) if fits else None
        if adjustment is None:
            warn("Some steps could not be found in the environment's table, so luck is not taken out of this study.")
        adjusted, self.mistakes = adjustment or (None, None)
        return adjusted

    def headers(self) -> dict[str, bytes]:
        columns = ["episode", "timestep", "state", *(self.axes.names if self.axes else []), "action", "best", "cost"]
        return {NAME: b"episode,adjusted_utility\n"} | (
            {MISTAKES: Table(columns, []).csv().encode()} if self.is_exact else {}
        )

    def lines(self, first: int, adjusted: np.ndarray, final: int) -> dict[str, bytes]:
        """What the files gain by the episodes that were last adjusted. Mistakes are kept from episode `final` on."""
        gained = {NAME: "".join([f"{number},{value!r}\n" for number, value in enumerate(adjusted.tolist(), first)])}
        if self.mistakes and self.is_exact and first + len(adjusted) > final:
            episodes, steps, accrued, best, costs = self.mistakes
            points = self.axes.of(accrued) if self.axes else accrued[:, :0]
            numbers = np.c_[first + episodes, steps[:, [TIMESTEP, STATE, ACTION]], best].astype(int).tolist()
            form = "%d,%d,%s," + "%.6g," * points.shape[1] + "%s,%s,%.6g\n"
            gained[MISTAKES] = "".join(
                form % (episode, t, self.states(state), *point, self.actions(action), self.actions(better), cost)
                for (episode, t, state, action, better), point, cost in zip(numbers, points.tolist(), costs.tolist())
                if episode >= final
            )
        return {name: text.encode() for name, text in gained.items()}


def _cell(name: str) -> str:
    return Table([name], []).csv().removesuffix("\n")


def read(folder: Path) -> np.ndarray:
    """As many adjusted utilities as are sound."""
    return records.read_numbered(folder / NAME, 2)[:, 1]


def read_mistakes(folder: Path) -> tuple[list[str], list[list[str]]] | None:
    """The header and the rows."""
    try:
        header, *rows = csv.reader(io.StringIO((folder / MISTAKES).read_text("utf-8"), newline=""))
    except (OSError, ValueError, csv.Error):
        return None
    return header, rows
