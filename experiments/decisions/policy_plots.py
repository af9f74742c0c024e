"""Pictures of what a policy does."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...envs.solver.policy.rules import action_name, state_name
from ...envs.solver.policy.visits import Visits
from ..output.figures import COLOURS, Drawing, legend, short

MAX_STATES, MAX_PANELS = 30, 9


class Trace:
    """Draws where a policy goes."""

    def __init__(self, visits: Visits) -> None:
        self.policy, self.table, self.every = visits.policy, visits.table, visits.every
        self.shares, self.points = visits.shares, visits.points

    def name(self, state: float) -> str:
        return short(state_name(self.policy.task, self.table.observation[int(state)]), 28)

    def _likeliest(self, rows: np.ndarray, count: int) -> list[int]:
        visits = np.bincount(rows[:, 1].astype(int), rows[:, 3] + 1e-300)
        states = sorted(state for state in np.argsort(-visits)[:count].tolist() if visits[state])
        try:
            return sorted(states, key=lambda state: list(map(float, self.name(state).split())))
        except ValueError:
            return states

    def _colours(self, figure: Figure, shown: np.ndarray) -> np.ndarray:
        """By action. It adds the legend of those that are shown."""
        used = np.unique(np.vstack(self.shares)[:, 2]).astype(int)
        colours = np.ones((self.policy.task.n_actions, 4))
        many = matplotlib.colormaps["turbo"](np.linspace(0.03, 0.97, len(used)))
        colours[used] = many if len(used) > len(COLOURS) else matplotlib.colors.to_rgba_array(COLOURS[: len(used)])
        named = np.unique(shown).astype(int)
        named = named[:: -(-len(named) // 16)]
        legend(figure, {action_name(self.policy.task, action): Patch(color=tuple(colours[action])) for action in named})
        figure.legends[0].set_title("Action")
        return colours

    @property
    def states_seen(self) -> int:
        return len(np.unique(np.vstack(self.shares)[:, 1]))

    def overview(self, figure: Figure) -> None:
        """A cell for each state and timestep, split among its actions by their probabilities."""
        rows = np.vstack(self.shares)
        states = self._likeliest(rows, MAX_STATES)
        rows = rows[np.isin(rows[:, 1], states)]
        colours, steps = self._colours(figure, rows[:, 2]), int(rows[:, 0].max()) // self.every + 1
        image = np.ones((len(states), 22, steps, 4))
        for cell in np.split(rows, np.flatnonzero(np.diff(rows[:, :2], axis=0).any(axis=1)) + 1):
            ends = np.cumsum(cell[:, 3] + 1e-300)
            parts = np.searchsorted(ends, (np.arange(20) + 0.5) / 20 * ends[-1])
            image[states.index(cell[0, 1]), 1:21, int(cell[0, 0]) // self.every] = colours[cell[parts, 2].astype(int)]
        figure.set_size_inches(8, max(2.8, 1 + 0.22 * max(len(states), len(figure.legends[0].texts))))
        axes, extent = figure.subplots(), (-0.5, steps * self.every - 0.5, len(states) - 0.5, -0.5)
        axes.imshow(image.reshape(-1, steps, 4), aspect="auto", interpolation="nearest", extent=extent)
        axes.set_yticks(range(len(states)), list(map(self.name, states)))
        axes.set(xlabel="Timestep", ylabel="State")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(False)

    def by_return(self) -> Drawing | None:
        """A panel for each state in which the return so far matters. With two axes, one for each of some timesteps."""
        rows = np.vstack(self.shares)
        mixed = rows[1:][(np.diff(rows[:, :2], axis=0) == 0).all(axis=1)]
        if not len(mixed):
            return None
        names, points = [short(axis, 30) for axis in self.policy.axes], np.vstack(self.points)
        panels: list[tuple[str, np.ndarray]] = []
        for state in (states := self._likeliest(mixed, MAX_PANELS if len(names) == 1 else 3)):
            own, times = points[points[:, 0] == state], np.unique(mixed[mixed[:, 1] == state, 0])
            times = np.unique(times[np.linspace(0, len(times) - 1, 4 if len(states) > 1 else 7).astype(int)[1:]])
            if len(names) == 1:
                panels.append((f"State: {self.name(state)}", own[:, 1:]))
            else:
                panels += [(f"State {self.name(state)}, t = {t:.0f}", own[own[:, 2] == t][:, [1, 3, 4]]) for t in times]

        def draw(figure: Figure) -> None:
            columns = min(len(panels), 2 if len(panels) == 4 else 3)
            figure.set_size_inches(8, max(3.6, 0.6 + 2.2 * (lines := -(-len(panels) // columns))))
            colours = self._colours(figure, np.concatenate([own[:, 0] for _, own in panels]))
            for number, (title, own) in enumerate(panels, 1):
                axes, across = figure.add_subplot(lines, columns, number), max(len(np.unique(own[:, 1])), 16)
                side = np.clip(330 / columns / max(across, min(len(np.unique(own[:, 2])), 25)), 1.5, 10)
                axes.scatter(own[:, 1], own[:, 2], side**2, colours[own[:, 0].astype(int)], marker="s", linewidths=0)
                axes.set_title(title, fontsize=9)
                axes.tick_params(labelsize=8)
                axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            labels = ["Timestep", f"{names[0]} so far"] if len(names) == 1 else [f"{name} so far" for name in names]
            figure.supxlabel(labels[0], fontsize=10)
            figure.supylabel(labels[1], fontsize=10)

        return draw
