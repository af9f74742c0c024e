"""Monte Carlo graph search on a learnt model, for E[u(R)]. It solves

    V(t, s, R) = max_a sum_{s', r} P(s', r | s, a) V(t + 1, s', R + discount^t r),    V = u(R) once the episode ends

where R is the accrued return, and P is estimated from every step so far, simulated or real. In the order to read them:

    model.py, counts.py    P, and how widely its counts are shared
    graph.py               a node for each (t, s, R), with returns binned where they are too many
    bellman.py             the backup of a node's value, and of an optimistic value for exploration
    search.py              executions, which gather steps and back up their own paths
    sweep.py, layers.py    value iteration over the whole graph, from time to time

Under a risk criterion, u is the utility of a threshold. If the task's is not that already, the agent finds its own:

    threshold.py           the search for the threshold
    forecast.py            the distribution of a policy's utility in the model
    extremes.py            the range in which to search

Only large graphs need the rest:

    capacity.py            how many nodes a timestep may have
    likely.py              which returns stay exact beside the bins
    extrapolation.py       the value of a return that has no node of its own
    replanning.py          when a sweep must be repeated
    settling.py            which backups can be skipped
    diagnosis.py           whether the bins hide what the utility rewards
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ....core.errors import InputError
from ....core.native.compiled import bound
from ....core.native.streams import Stream
from ....core.options import option
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Situation, Task
from ....envs.utility.criterion import RiskCriterion
from ..migrations import migrate_graph_search
from ..planner import Planner
from .diagnosis import bins_hide_the_target
from .forecast import Forecast
from .graph import NODE, Graph
from .model import Model
from .replanning import replan
from .search import Search, greedy_action, learn_real_step, plan
from .threshold import ThresholdFinder


class GraphMcts(Planner):
    """Graph search on shared outcome counts. The agent we recommend."""

    risk_aware = takes_threshold = True

    share: Literal["auto", "stationary", "timestep", "none"] = option(
        "auto",
        "Pool outcome counts over: timesteps and returns (stationary), returns (timestep), nothing (none), "
        "or as widely as the data allow (auto).",
        tune=["auto", "stationary", "timestep", "none"],
    )
    width: int = option(
        2048, "Nodes per timestep before accrued returns are binned.", least=1, tune=(256, 16384), log=True
    )
    legacy: bool = option(False, "Explore and plan as earlier releases did. The studies that they began have this.")

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.model = Model(task, self.share, self.resolution or 0.0, Stream.spawn(rng), self.watch)
        self.graph = Graph(task, self.model)
        self.search = Search(task, self.graph, self.width)
        self.search.bellman.is_legacy = self.legacy
        self._forecast = Forecast(task, self.search.bellman)
        self._checked_at = 0  # the model's steps at the last sweep whose policy was checked
        self._finder: ThresholdFinder | None = None
        if self.risk_aware and isinstance(task.criterion, RiskCriterion) and task.utility.threshold is None:
            self._finder = ThresholdFinder(task, task.criterion, self.search, self._forecast)

    def searcher(self, cursor: Cursor) -> Callable[[], int]:
        self.search.training = self.training
        return bound(plan, self.search, cursor)

    def recall(self, at: Position) -> int:
        return greedy_action(self.search, at)

    def observe(self, action: int, situation: Situation) -> None:
        action = self._observed(action, situation)
        if not self.training:
            return
        after, last = self._position.read(situation), self.search.real.last
        if self._present is None or after.timestep != last.timestep + 1:
            raise InputError("observe() takes the situation that follows the one in which the agent last acted.")
        learn_real_step(self.search, action, after)
        if self._finder:
            self._finder.update()
        if self._checked_at != self.search.sweeper.swept_at and not self.search.bellman.is_legacy:
            replan(self.search, self._forecast)
            self._checked_at = self.search.sweeper.swept_at

    def _report_cautions(self) -> dict[str, str]:
        if not bins_hide_the_target(self.graph, self.task, self.search.seen if self._finder else self.graph):
            return {}
        return {
            "bins": "had to bin the accrued returns, and its bins may hide the target: the utility turns on a narrower "
            f"range of returns than a bin. Raise `width` from {self.width:,}, or reward coming close."
        }

    def metrics(self) -> dict[str, float]:
        metrics = {"tree_size": self.graph.nodes.size, "states": self.model.states, "sharing_level": self.model.level}
        threshold = self._finder.threshold if self._finder else self.task.utility.threshold
        return {**metrics} if threshold is None else {**metrics, "threshold": threshold}

    def state_dict(self) -> dict[str, Any]:
        state = self.search.export("model", "executions", "graph", "sweeper", "bellman") | self._task_state()
        return state | ({"finder": self._finder.state_dict()} if self._finder else {})

    def load_state_dict(self, state: dict[str, Any]) -> None:
        state = migrate_graph_search(self._without_task(state), self.task.horizon, NODE)
        found = state.pop("finder", None)
        if (found is None) != (self._finder is None):
            one, other = ("found its own", "does not") if found else ("did not find its own", "does")
            raise InputError(
                f"This state is of an agent that {one} threshold, and this one {other}. Load it with the task that "
                "it was trained on, which is that agent's `task`."
            )
        self.search.load_state_dict(state)
        self._checked_at = self.search.sweeper.swept_at
        if self._finder:
            self._finder.load_state_dict(found)
