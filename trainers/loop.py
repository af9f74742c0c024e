"""The one episode loop, and the simulator that holds every agent to its budget."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from ..agents.checks import legal_action
from ..agents.interface import Agent
from ..core.errors import BudgetExceeded, InputError
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Situation
from ..envs.dynamics.world import World
from .play_out import PlayOut


class Episode(NamedTuple):
    utility: float
    returns: list[float]
    steps: int
    executions: int
    simulated_steps: int

    def row(self) -> tuple[float, ...]:
        """Its line of `episodes.csv`, after the episode's number."""
        return self.utility, *self.returns, self.steps, self.executions, self.simulated_steps


class Step(NamedTuple):
    situation: Situation
    action: Any
    outcome: Situation


class BudgetedSimulator:
    """Lent to one call of `plan`. The cursor beneath it does the counting, for Python and compiled agents alike."""

    __slots__ = ("_now", "_world")
    _world: World | None
    _now: Situation | None

    @property
    def _cursor(self) -> Cursor:
        return (self._world or _expired()).cursor

    @property
    def executions_left(self) -> int:
        return 0 if self._world is None else self._world.cursor.executions_left

    def restart(self) -> Situation:
        self._now = (self._world or _expired()).restart()
        return self._now

    def step(self, action: Any) -> Situation:
        world, now = self._world or _expired(), self._now
        if now is None or now.done:
            raise InputError("The simulator is not in an episode. Call restart() first, and again once `done` is true.")
        self._now = world.simulate(legal_action(action, now, world.task, "simulator.step() was given"))
        return self._now


def _expired() -> NoReturn:
    raise InputError("A simulator works only during the call of plan() that it was given to. Do not keep it.")


def play(
    agent: Agent,
    world: World,
    episode: int,
    steps: list[Step] | None = None,
    has_run_out: Callable[[], bool] | None = None,
) -> Episode:
    """The real steps are added to `steps`, if that is given.

    Once `has_run_out` says that the run's budget is spent, the episode is played out with no executions or learning.
    """
    cursor, situation = world.cursor, world.reset(episode)
    plan, act, observe, step = agent.plan, agent.act, agent.observe, world.step
    if has_run_out:
        play_out = PlayOut(agent, cursor, has_run_out, episode)
        plan, act, observe = play_out.plan, play_out.act, play_out.observe
    while not situation.done:
        simulator = BudgetedSimulator()
        simulator._world, simulator._now = world, None
        try:
            plan(situation, simulator)
        finally:
            simulator._world = None
            if cursor.overdrawn:  # even if the agent caught the exception
                raise BudgetExceeded(
                    f"{type(agent).__name__} asked for more than n_exec={cursor.n_exec} executions before one step. "
                    "Call restart() only while simulator.executions_left is above 0."
                ) from None
        action = act(situation)
        if type(action) is not int or action not in situation.actions:
            action = legal_action(action, situation, world.task, f"{type(agent).__name__}.act() returned")
        before, situation = situation, step(action)
        if steps is not None:
            steps.append(Step(before, action, situation))
        observe(action, situation)
    if has_run_out:
        agent.training = True
    return Episode(world.utility(), situation.accrued.tolist(), situation.timestep, cursor.executions, cursor.steps)
