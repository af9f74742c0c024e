"""The adapter for Gymnasium and MO-Gymnasium environments."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from ...core.errors import InputError
from ...core.identity.contents import code_digest
from ...core.identity.fingerprints import joined
from ...core.seeding import borrowed_globals, global_marks
from ...core.usercode import blamed, digest
from ...core.waiting import Effort, waiting
from ..dynamics.environment import Source, Unsolvable
from ..dynamics.observations import Layout
from ..dynamics.task import Task
from ..dynamics.transitions import Plan, Transitions
from ..dynamics.world import Cautions
from .checks import carry_over, fidelity
from .checks.audit import audit
from .checks.hidden import hidden_state
from .checks.trials import CannotTell, Opener, follow, random_action, walk
from .copies import replay
from .copies.constants import survey
from .copies.copying import uncopyable_in
from .copies.twin import Env, layers, snapshot_depths
from .factory import Factory
from .masks import Masks, actions_of
from .published import published_transitions
from .settings import own_layers, settings_digest
from .spares import Spares
from .world import GymWorld, Handling

FIRST_STEPS = 8  # that a fingerprint has, however slow they are


class GymSource(Source):
    """The environment may also have the attributes `objectives`, `horizon`, `utility` and `utilities`."""

    is_compiled = False

    def __init__(self, factory: Factory) -> None:
        self.factory, self.spares = factory, Spares(factory)
        self._handling: dict[int, Handling] = {}  # by horizon
        self._when_new: dict[tuple[int, int], list[str]] = {}  # by horizon and number of actions
        self._cautions: dict[tuple[int, bool], Cautions] = {}
        with waiting(f"Making {factory.name}"), self.spares.borrowed() as env, self.trying():
            self._code = [code_digest(type(layer)) for layer in own_layers(env)]  # before steps fill any cache
            for name in ("action_space", "observation_space"):
                if not isinstance(getattr(env, name, None), spaces.Space):
                    raise InputError(f"{factory.name} has no {name}. Set self.{name} in its __init__.")
            self.own_actions = actions_of(env)
            self.n_actions, self.observation_space = self.own_actions.count, env.observation_space
            self.notes = Layout(env.observation_space).notes
            n_objectives = np.size(_random_steps(env, seed=0, most=1)[1])
            self.has_table = hasattr(env.unwrapped, "P")
            self.has_masks_beyond_info = Masks(env).beyond_info
            self.objectives = _objectives(env, n_objectives)
            limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, TimeLimit)]
            self.time_limit = min(limits, default=None)
            own = getattr(env.unwrapped, "horizon", None)
            self.horizon = (
                self.time_limit
                or factory.time_limit
                or (int(own) if isinstance(own, Integral) and int(own) > 0 else None)
            )
            if getattr(env.unwrapped, "reward_dim", n_objectives) == n_objectives:  # no wrapper has merged them
                offered = getattr(env.unwrapped, "utility", None)
                self.utility = offered if isinstance(offered, str) else None
                named = getattr(env.unwrapped, "utilities", None)
                self.utilities = named if isinstance(named, dict) else {}

    def transitions(self) -> Transitions:
        if not self.has_table:
            raise Unsolvable(f"{self.factory.name} cannot be solved exactly: it publishes no transition table `P`.")
        with closing(self.factory()) as env, borrowed_globals(0):
            try:
                return published_transitions(self.factory.name, env)
            except Unsolvable:
                raise
            except Exception as error:  # its `P` may be something else altogether
                raise Unsolvable(
                    f"{self.factory.name} cannot be solved exactly: P[state][action] must list "
                    f"(probability, next state, reward, terminated), and reading it gave {error!r}."
                ) from error

    @contextmanager
    def trying(self) -> Iterator[None]:
        with borrowed_globals(0), blamed(f"Trying {self.factory.name}"), self.factory.plain_warnings():
            yield

    def open(self, task: Task, seed: int, n_exec: int) -> GymWorld:
        return self._open(task, seed, n_exec, None)

    def open_for_trial(self, task: Task, seed: int, n_exec: int = 0) -> GymWorld:
        return self._open(task, seed, n_exec, self.spares)

    def _open(self, task: Task, seed: int, n_exec: int, spares: Spares | None) -> GymWorld:
        if task.horizon not in self._handling:
            with self.spares.borrowed() as env, borrowed_globals(0):
                self._handling[task.horizon] = Handling(_uses_globals(env, min(task.horizon, 100)))
        handling = self._handling[task.horizon]
        if n_exec and handling.constants is None:
            with closing(self.open_for_trial(task, 0)) as world, borrowed_globals(0):
                episodes = (list(follow(world, number, number, 30)) for number in Effort(steps=1).count(4))
                handling.constants = survey(layers(world.env), lambda: episodes)
                # A copy would share such an engine's pointers, and stepping it could crash the process.
                handling.replays = not snapshot_depths(world.env) and any(
                    kind.__name__ == "SwigPyObject" for kind in uncopyable_in(world.env)
                )
        return GymWorld(task, seed, n_exec, self.factory, handling, self._carry_over, spares)

    def has_said(self, warning: str) -> bool:
        return warning in self.factory.said

    def confirm(self, task: Task, table: Transitions, plan: Plan) -> None:
        with borrowed_globals(0), closing(self.open(task, 0, 0)) as world:
            try:
                audit(self.factory.name, world, table, plan)
            except Unsolvable:
                raise
            except Exception as error:
                cause = f"testing its table `P` gave {error!r}"
                raise Unsolvable(f"{self.factory.name} cannot be solved exactly: {cause}.") from error

    def fingerprint(self, task: Task) -> str:
        """By what it is made of and how it plays, so that a class, an instance and an id all give the same."""
        with (
            waiting(f"Trying {self.factory.name}"),
            self.trying(),
            closing(self.open(task, 0, 0)) as one,
            closing(self.open(task, 0, 0)) as other,
        ):
            built = settings_digest(one.env, other.env)
            played, is_whole = carry_over.rehearse(one, Effort(1.5, FIRST_STEPS), digits=6)
        rest = f"/{digest(*played)}" if is_whole else ""
        makings = [digest(*self._code, built), self.factory.registration]  # the second outlasts an upgrade
        return joined(self.factory.shallow, *(digest(each, *played[:FIRST_STEPS]) + rest for each in makings if each))

    def verify(self, task: Task, simulates: bool, effort: Effort) -> Cautions:
        if (task.horizon, simulates) not in self._cautions:
            with waiting(f"Checking {self.factory.name}") as say, self.trying():
                verify = partial(self._verify, task, simulates, effort, say)
                try:
                    cautions = verify()
                except InputError:
                    if not self.spares.stop():
                        raise
                    cautions = verify()
                # Whatever used instances show may be of their own making.
                self._cautions[task.horizon, simulates] = verify() if cautions and self.spares.stop() else cautions
        return self._cautions[task.horizon, simulates]

    def _verify(self, task: Task, simulates: bool, effort: Effort, say: Callable[[str], None]) -> Cautions:
        say("same seed, same episode")
        fidelity.same_seed_same_episode(partial(self.open_for_trial, task), effort)
        if simulates:
            say("simulation")
            self.choose_simulation(task, effort)
        say("observations and reset")
        cautions = self.watch(task, effort)
        if simulates:
            say("hidden state")
            with suppress(CannotTell):
                cautions |= hidden_state(self.simulating(task), effort, anew=carry_over.KIND in cautions)
        return cautions

    def simulating(self, task: Task) -> Opener:
        return partial(self.open_for_trial, task, n_exec=10**9)

    def choose_simulation(self, task: Task, effort: Effort) -> None:
        """By copies if they are faithful, or else by replay. Faults in the user's own snapshots are theirs to mend."""
        try:
            fidelity.simulation_leaves_reality_alone(self.simulating(task), effort)
            fidelity.copies_are_faithful(self.simulating(task), effort)
        except Exception:
            if self.spares.stop():
                return self.choose_simulation(task, effort)
            with closing(self.factory()) as env:
                if task.horizon not in self._handling or self._handling[task.horizon].replays or snapshot_depths(env):
                    raise
            self._handling[task.horizon].replays = True
            fidelity.simulation_leaves_reality_alone(self.simulating(task), effort)
        if self._handling[task.horizon].replays and replay.NOTE not in self.notes:
            self.notes = [*self.notes, replay.NOTE]

    def watch(self, task: Task, effort: Effort) -> Cautions:
        """What a short run of random steps notices."""
        with closing(self.open(task, 0, 0)) as world:
            self._when_new.setdefault((task.horizon, task.n_actions), carry_over.rehearse(world, effort)[0])
            for situation, _ in walk(world, effort):
                world.inspect(situation.observation)
            world.review()
            return world.cautions

    def _carry_over(self, used: GymWorld) -> Cautions:
        open_world, key = partial(self.open, used.task, n_exec=0), (used.task.horizon, used.task.n_actions)
        if key not in self._when_new:
            with closing(open_world(0)) as new:
                self._when_new[key] = carry_over.rehearse(new, Effort())[0]
        return carry_over.carry_over(open_world, used, self._when_new[key])


def _random_steps(
    env: Any, seed: int, most: int, after_reset: Callable[[], None] = lambda: None, deadline: float = math.inf
) -> Any:
    """Play the start of an episode, checking the shape of what comes back. Gives the last step's result."""
    rng, result = np.random.default_rng(seed), env.reset(seed=seed)
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
        raise InputError("reset() must return (observation, info), with info a dict.")
    masks = Masks(env)
    after_reset()
    for steps in range(most):
        try:
            legal = masks.legal(layers(env), result[0], result[-1]) if masks.actions.count else ()
        except InputError:
            if steps:  # past the horizon there may be no action left
                break
            raise
        result = env.step(masks.actions.own(random_action(legal, rng)))
        if not (isinstance(result, tuple) and len(result) == 5 and isinstance(result[4], dict)):
            raise InputError("step() must return (observation, reward, terminated, truncated, info).")
        if result[2] or result[3] or time.monotonic() > deadline:
            break
    return result


def _uses_globals(env: Env, horizon: int) -> bool | None:
    """Whether its steps draw from the global generators. Keeping those apart is slow, so it is done only then."""
    before: list[Any] = []
    deadline = time.monotonic() + 1
    for seed in range(max(4, 200 // horizon)):
        _random_steps(env, seed, horizon, lambda: before.append(global_marks()), deadline)
        if before.pop() != global_marks():
            return True
        if time.monotonic() > deadline:
            return None
    return False


def _objectives(env: Env, count: int) -> tuple[str, ...]:
    names: Any = getattr(env.unwrapped, "objectives", None)
    if isinstance(names, tuple | list) and len(names) == count and all(isinstance(name, str) for name in names):
        return tuple(names)
    return ("reward",) if count == 1 else tuple(map(str, range(count)))
