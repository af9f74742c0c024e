"""The adapter for Gymnasium and MO-Gymnasium environments."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ...core.errors import InputError
from ...core.identity.contents import code_digest
from ...core.identity.fingerprints import joined
from ...core.seeding import borrowed_globals
from ...core.usercode import blamed, digest
from ...core.waiting import Effort, waiting
from ..dynamics.environment import Source, Unsolvable
from ..dynamics.observations import Layout
from ..dynamics.task import Task
from ..dynamics.transitions import Plan, Transitions
from ..dynamics.world import Cautions
from .checks import carry_over, episodes, fidelity, masking
from .checks.audit import audit
from .checks.hidden import hidden_state
from .checks.trials import STEPS, Findings, Opener, follow, walk
from .copies import replay
from .copies.constants import survey
from .copies.copying import uncopyable_in
from .copies.twin import Env, layers, snapshot_depths
from .factory import Factory
from .masks import Masks, actions_of
from .migrations import EarlierMasks, earlier_horizon
from .probes import random_play, uses_globals
from .published import published_transitions
from .settings import own_layers, settings_digest
from .spares import Spares
from .time_limits import TimeLimits
from .world import BOX_MASK, GymWorld, Handling

FIRST_STEPS = 8  # that a fingerprint has, however slow they are


class GymSource(Source):
    """The environment may also have the attributes `objectives`, `horizon`, `utility` and `utilities`."""

    is_compiled = False

    def __init__(self, factory: Factory) -> None:
        self.factory, self.spares = factory, Spares(factory)
        self._handling: dict[int, Handling] = {}  # by horizon
        self._when_new: dict[tuple[int, int], list[str]] = {}  # by horizon and number of actions
        self._findings: dict[tuple[int, bool], Findings] = {}  # by horizon, and whether the study simulates
        with waiting(f"Making {factory.name}"), self.spares.borrowed() as env, self.trying():
            self._code = [code_digest(type(layer)) for layer in own_layers(env)]  # before steps fill any cache
            for name in ("action_space", "observation_space"):
                if not isinstance(getattr(env, name, None), spaces.Space):
                    raise InputError(f"{factory.name} has no {name}. Set self.{name} in its __init__.")
            self.own_actions = actions_of(env)
            self.n_actions, self.observation_space = self.own_actions.count, env.observation_space
            layout = Layout(env.observation_space)
            _, first_step = random_play(env, seed=0, most=1)
            n_objectives = np.size(first_step[1])
            self.has_table = hasattr(env.unwrapped, "P")
            self.has_masks_beyond_info = Masks(env).beyond_info
            self._may_hide_masks = masking.may_hide_masks(env)
            self.objectives = _objectives(env, n_objectives)
            self.limits = TimeLimits(env, factory)
            self.horizon, self.time_limit = self.limits.horizon, self.limits.longest
            self.notes = [*layout.notes, *self.limits.notes()]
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
        factory = self.factory
        if factory.keeps_time_limit and (limit := self.limits.replacement(task.horizon)):
            factory, spares = factory.with_time_limit(limit), None
        if task.horizon not in self._handling:
            with self.spares.borrowed() as env, borrowed_globals(0):
                self._handling[task.horizon] = Handling(uses_globals(env, min(task.horizon, 100)))
        handling = self._handling[task.horizon]
        if n_exec and handling.constants is None:
            with closing(self.open_for_trial(task, 0)) as world, borrowed_globals(0):
                played = (list(follow(world, number, number, 30)) for number in Effort(steps=1).count(4))
                handling.constants = survey(layers(world.env), lambda: played)
                # A copy would share such an engine's pointers, and stepping it could crash the process.
                handling.replays = not snapshot_depths(world.env) and any(
                    kind.__name__ == "SwigPyObject" for kind in uncopyable_in(world.env)
                )
        return GymWorld(task, seed, n_exec, factory, handling, self._carry_over, spares)

    def _open_as_earlier(self, task: Task) -> GymWorld:
        factory = self.factory.with_time_limit(-1) if self.factory.keeps_time_limit else self.factory
        return GymWorld(task, 0, 0, factory, self._handling[task.horizon], self._carry_over, None, EarlierMasks)

    def _note(self, *notes: str) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def has_said(self, warning: str) -> bool:
        return warning in self.factory.said

    def confirm(self, task: Task, table: Transitions, plan: Plan) -> None:
        with borrowed_globals(0), closing(self.open(task, 0, 0)) as world:
            try:
                self._note(*audit(self.factory.name, world, table, plan))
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
            plays = [carry_over.rehearse(one, Effort(1.5, FIRST_STEPS), digits=6)]
            if self.factory.keeps_time_limit or one.masks.has_read:
                with suppress(Exception), closing(self._open_as_earlier(task)) as earlier:  # it may have been refused
                    plays.append(carry_over.rehearse(earlier, Effort(1.5, FIRST_STEPS), digits=6))
        limits = "".join(f"/{limit.steps}/" for limit in self.limits.apart)  # the horizon does not show these
        makings = [digest(*self._code, built), self.factory.registration]  # the second outlasts an upgrade
        deep = [
            digest(each, *played[:FIRST_STEPS]) + (f"/{digest(*played)}{limits}" if is_whole else "")
            for played, is_whole in plays
            for each in makings
            if each
        ]
        return joined(self.factory.shallow, *dict.fromkeys(deep))

    def earlier_misreading(self, task: Task) -> str | None:
        if any(limit.is_registered for limit in self.limits.apart):
            return "left off the time limit that lies inside this environment's wrappers"
        if task.horizon == earlier_horizon(self.limits) != self.horizon:
            return f"took {task.horizon:,} steps for this environment's time limit, which allows {self.horizon:,}"
        with self.trying():
            if self.factory.keeps_time_limit and self._played_otherwise(replace(task, horizon=min(task.horizon, 3))):
                return "hid the time limit from this environment's wrappers, or did not read its action masks"
            if self._played_otherwise(task):
                return "did not read this environment's action masks"
        return None

    def _played_otherwise(self, task: Task) -> bool:
        """Whether the earlier release's episodes differ."""
        with closing(self.open(task, 0, 0)) as world:
            played, _ = carry_over.rehearse(world, Effort())
            if world.masks_a_box:
                return True
            if not (world.masks.has_read or self.factory.keeps_time_limit):
                return False
        with suppress(Exception), closing(self._open_as_earlier(task)) as earlier:  # if it was refused, none is stored
            return carry_over.rehearse(earlier, Effort(steps=len(played)), len(played))[0] != played
        return False

    def verify(self, task: Task, simulates: bool, effort: Effort) -> Cautions:
        outdated = {note for found in self._findings.values() for note in found.notes}
        if (task.horizon, simulates) not in self._findings:
            with waiting(f"Checking {self.factory.name}") as say, self.trying():
                verify = partial(self._verify, task, simulates, effort, say)
                try:
                    found = verify()
                except InputError:
                    if not self.spares.stop():
                        raise
                    found = verify()
                # Whatever used instances show may be of their own making.
                self._findings[task.horizon, simulates] = verify() if found.cautions and self.spares.stop() else found
        found = self._findings[task.horizon, simulates]
        self.notes = [*(note for note in self.notes if note not in outdated), *found.notes]
        return found.cautions

    def _verify(self, task: Task, simulates: bool, effort: Effort, say: Callable[[str], None]) -> Findings:
        found = Findings()
        say("same seed, same episode")
        if (steps := fidelity.same_seed_same_episode(partial(self.open_for_trial, task), effort)) < STEPS / 2:
            found.notes.append(
                f"The environment is slow, so the checks of its seeding, masks and copies were cut short, to about "
                f"{steps} of {STEPS} steps."
            )
        say("episodes equal the environment's own")
        found.add(partial(self.compare_with_plain, task, effort))
        if simulates:
            say("simulation")
            self.choose_simulation(task, effort)
        say("observations, masks and reset")
        found.add(partial(self.watch, task, effort))
        if simulates:
            say("hidden state")
            found.add(partial(hidden_state, self.simulating(task), effort, anew=carry_over.KIND in found.cautions))
        return found

    def compare_with_plain(self, task: Task, effort: Effort) -> Cautions:
        """With no other horizon given, the environment's own time limit must end the plain episodes."""
        is_default = task.horizon == self.horizon
        cut = None if is_default and self.limits.limits else task.horizon
        plain = episodes.Plain(self.factory.plain(self.limits.replacement(task.horizon)), cut)
        cautions = episodes.declared_horizon_is_its_end(plain, task.horizon) if is_default and cut else {}
        return cautions or episodes.equal_plain_episodes(partial(self.open, task, n_exec=0), plain, effort)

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
        if self._handling[task.horizon].replays:
            self._note(replay.NOTE)

    def watch(self, task: Task, effort: Effort) -> Cautions:
        """What a short run of random steps notices."""
        with closing(self.open(task, 0, 0)) as world:
            self._when_new.setdefault((task.horizon, task.n_actions), carry_over.rehearse(world, effort)[0])
            info_keys: set[Any] = set()
            for situation, _ in walk(world, effort):
                world.inspect(situation.observation)
                info_keys.update(world.info)
            world.masks.look_for_others(world.env, info_keys)
            if world.masks_a_box:
                self._handling[task.horizon].has_noted_box_mask = True
                self._note(BOX_MASK)
            world.review()
        if not self._may_hide_masks:
            return world.cautions
        return masking.inner_masks_are_obeyed(partial(self.open, task, n_exec=0), effort) | world.cautions

    def _carry_over(self, used: GymWorld) -> Cautions:
        open_world, key = partial(self.open, used.task, n_exec=0), (used.task.horizon, used.task.n_actions)
        if key not in self._when_new:
            with closing(open_world(0)) as new:
                self._when_new[key] = carry_over.rehearse(new, Effort())[0]
        return carry_over.carry_over(open_world, used, self._when_new[key])


def _objectives(env: Env, count: int) -> tuple[str, ...]:
    names: Any = getattr(env.unwrapped, "objectives", None)
    if isinstance(names, tuple | list) and len(names) == count and all(isinstance(name, str) for name in names):
        return tuple(names)
    return ("reward",) if count == 1 else tuple(map(str, range(count)))
