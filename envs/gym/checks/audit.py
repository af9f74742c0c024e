"""Tests that agents meet the dynamics of an environment's table `P`, before an optimum is claimed from it."""

import time
from collections import Counter
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from ...dynamics.environment import Unsolvable
from ...dynamics.observations import MASK_KEYS
from ...dynamics.task import Situation
from ...dynamics.transitions import Plan, Transitions
from ...solver.linear import LinearPlan
from ..copies.copying import luck_of
from ..copies.twin import Env, layers
from ..world import GymWorld

STEPS = 4000  # of each of ten rounds; a reset counts as one
SECONDS = 2.0  # a slow environment's rounds are shorter
FALSE_ALARM = 1e-6
_HARMLESS = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "MORecordEpisodeStatistics"),
    *("FlattenObservation", "TimeAwareObservation", "RenderCollection", "RecordVideo", "HumanRendering"),
}
_DRAW_FROM_P = {"FrozenLakeEnv", "CliffWalkingEnv", "TaxiEnv"}
# A choice, the state that it led to (None if that no longer matters), its reward, and if it ended (None at the horizon)
Step = tuple[int, int | None, tuple[float, ...], bool | None]


class NotFollowed(Unsolvable):
    """The environment has a table, and does not follow it."""


def audit(name: str, world: GymWorld, table: Transitions, best: Plan) -> list[str]:
    """Raises if they do not. Gives notes on what could not be tested."""
    *wrappers, inner = layers(world.env)
    harmless = all(_is_known(wrapper, _HARMLESS) for wrapper in wrappers)
    if harmless and _is_known(inner, _DRAW_FROM_P) and not getattr(inner, "fickle_passenger", False):
        return []
    auditor = _Auditor(name, world, table)
    auditor.play_rounds(best)
    auditor.try_what_play_missed()
    auditor.test_frequencies()
    untried = np.count_nonzero(auditor.tries() == 0)
    if not harmless:
        auditor.pass_every_outcome_through_the_wrappers()
    notes = [
        f"The optimum rests on the table `P`, and {untried:,} of its {len(table.action):,} choices were not tested."
    ]
    return notes * bool(untried) + ["The test of the table `P` ran out of time."] * auditor.is_cut_short


def _is_known(layer: Env, names: set[str]) -> bool:
    kind, patched = type(layer), vars(layer).keys() & {"step", "reset"}
    return kind.__module__.startswith(("gymnasium.", "mo_gymnasium.")) and kind.__name__ in names and not patched


class _Auditor:
    def __init__(self, name: str, world: GymWorld, table: Transitions) -> None:
        self.name, self.world, self.table, self.horizon = name, world, table, world.task.horizon
        self.names = table.observation[:, 0].astype(int).tolist()
        self.number = {state: number for number, state in enumerate(self.names)}
        self.owner = np.repeat(np.arange(len(table.start)), np.diff(table.first_choice))  # each choice's state
        self.starts: Counter[int] = Counter()
        self.steps: Counter[Step] = Counter()
        self.matches: dict[Step, np.ndarray] = {}  # the table's outcomes that fit
        self.shown: dict[bytes, int] = {}  # the state behind each observation
        self.inner: Any = world.env.unwrapped
        self.holders = set(vars(self.inner))  # the attributes that have always equalled the state
        self.rng, self.episodes = np.random.default_rng(0), 0
        self.is_cut_short = False
        self.passed: list[int] = []  # the actions that reached the environment itself in this step
        self.result: Any = None  # its last answer
        self.forced: Any = None  # the answer that it is to give
        self._step, self._reset = self.inner.step, self.inner.reset
        # Plain functions, as the search for an environment's generators would follow a method into this object.
        vars(self.inner)["step"] = lambda action: self._spy_on_step(action)
        vars(self.inner)["reset"] = lambda *given, **keywords: self._spy_on_reset(*given, **keywords)

    def _spy_on_step(self, action: int) -> Any:
        self.passed.append(int(action) - int(self.inner.action_space.start))
        self.result = self.forced or self._step(action)
        return self.result

    def _spy_on_reset(self, *given: Any, **keywords: Any) -> Any:
        self.result = self._reset(*given, **keywords)
        return self.result

    def refuse(self, cause: str) -> NoReturn:
        raise NotFollowed(
            f"{self.name} cannot be solved exactly: its steps, wrappers included, differ from its table `P`. {cause}"
        )

    def play_rounds(self, best: Plan) -> None:
        """The solved policy, a random one, one that lasts longest, and some that seek out what was tried least."""
        table, lookahead = self.table, min(self.horizon, 200)
        for plan in (best, best, None, LinearPlan(table, np.ones(len(table.ends)), 1.0, lookahead)):
            self.play_round(plan)
        for _ in range(6):
            novelty = np.repeat(
                (1 + self.rng.random(len(table.action))) / (1 + self.tries()) ** 2, np.diff(table.first_outcome)
            )
            self.play_round(LinearPlan(table, novelty, 0.99, lookahead))

    def tries(self) -> np.ndarray:
        return np.bincount([step[0] for step in self.steps], list(self.steps.values()), len(self.table.action))

    def play_round(self, plan: Plan | None) -> None:
        steps, deadline = 0, time.monotonic() + SECONDS
        while steps < STEPS and time.monotonic() < deadline:
            now = self.reset()
            state = self.arrive(now)
            if not self.table.start[state]:
                self.refuse(f"It starts in state {self.names[state]}.")
            self.starts[state] += 1
            node = plan.first(state) if plan else 0
            while not now.done:
                timestep, first = now.timestep, self.table.first_choice[state]
                choice = plan.choice(timestep, node) if plan else first + int(self.rng.integers(len(now.actions)))
                now, step = self.take(choice)
                if not len(self.matches[step]):
                    self.refuse(self.describe(step, now.timestep))
                self.steps[step] += 1
                if not now.done:
                    state, node = self.arrive(now), plan.following(timestep, node, self.matches[step][0]) if plan else 0
            steps += now.timestep + 1
        self.is_cut_short |= steps < STEPS / 4

    def reset(self) -> Situation:
        self.episodes += 1
        return self.world.reset(self.episodes)

    def arrive(self, now: Situation) -> int:
        name = int(self.result[0])
        if (state := self.number.get(name)) is None:
            self.refuse(f"It starts in state {name}.")
        if now.actions != self.table.legal(state):
            self.refuse(
                f"In state {name} it offers the actions {now.actions}, and `P` lists {self.table.legal(state)}."
            )
        self.require_visible(state)
        held = vars(self.inner)
        self.holders = {
            key for key in self.holders if isinstance(held.get(key), int | np.integer) and held[key] == name
        }
        return state

    def require_visible(self, state: int) -> None:
        if (other := self.shown.setdefault(self.world.real.at.observation.tobytes(), state)) != state:
            self.refuse(f"A wrapper shows the states {self.names[other]} and {self.names[state]} alike.")

    def take(self, choice: int) -> tuple[Situation, Step]:
        table, action = self.table, int(self.table.action[choice])
        self.passed.clear()
        now = self.world.step(action)
        if self.passed != [action]:
            self.refuse("A wrapper changes its actions.")
        ended = None if now.timestep == self.horizon else now.done
        step = int(choice), None if now.done else int(self.result[0]), tuple(now.reward.tolist()), ended
        if step not in self.matches:
            rows = np.arange(*table.first_outcome[choice : choice + 2])
            fits = np.isclose(table.reward[rows], now.reward, rtol=1e-12, atol=0).all(axis=1)
            fits &= ended is None or table.ends[rows] == ended
            fits &= now.done or table.next_state[rows] == self.number.get(step[1] or 0)
            self.matches[step] = rows[fits]
        return now, step

    def describe(self, step: Step, timestep: int | None = None) -> str:
        choice, following, reward, ended = step
        went = " and ended the episode" if ended else "" if following is None else f" and led to state {following}"
        when = f", at step {timestep}" if timestep else ""
        return (
            f"In state {self.names[self.owner[choice]]}, action {self.table.action[choice]} paid "
            f"{', '.join(f'{number:.10g}' for number in reward)}{went}{when}."
        )

    def take_from_its_state(self, choice: int) -> Step:
        self.reset()
        vars(self.inner).update(dict.fromkeys(self.holders, self.names[self.owner[choice]]))
        return self.take(choice)[1]

    def try_what_play_missed(self) -> None:
        """Only where setting the attributes that hold the state gives the steps that play gave."""
        tries = self.tries()
        missed = np.flatnonzero(tries < 10)
        if not self.holders or not len(missed):
            return
        try:
            played = self.rng.permutation(np.flatnonzero(tries))[:100]
            if not all(len(self.matches[self.take_from_its_state(choice)]) for choice in played):
                return
        except Exception:
            return
        for choice in self.in_time(np.tile(self.rng.permutation(missed), min(10, 1 + 4 * STEPS // len(missed)))):
            step = self.take_from_its_state(choice)
            if not len(self.matches[step]):
                self.refuse(self.describe(step))
            self.steps[step] += 1

    def in_time(self, items: np.ndarray) -> Iterable[int]:
        deadline = time.monotonic() + 10 * SECONDS
        for item in items.tolist():
            if time.monotonic() > deadline:
                self.is_cut_short = True
                return
            yield item

    def test_frequencies(self) -> None:
        """Of the start, and of each choice's outcomes."""
        from scipy.special import bdtr, bdtrc  # the binomial distribution; slow to import

        table = self.table
        groups: dict[tuple[int, bool], list[tuple[Step, int]]] = {}
        for step, count in self.steps.items():
            groups.setdefault((step[0], step[3] is None), []).append((step, count))
        tests: list[tuple[int, int, float, Any]] = [
            (self.starts[state], self.starts.total(), table.start[state], f"It starts in state {self.names[state]}.")
            for state in np.flatnonzero(table.start).tolist()
        ]
        for group in groups.values():
            total = sum(count for _, count in group)
            tests += [(count, total, table.probability[self.matches[step]].sum(), step) for step, count in group]
        for count, total, chance, what in tests:
            chance = min(chance, 1.0)
            if 2 * min(bdtr(count, total, chance), bdtrc(count - 1, total, chance)) < FALSE_ALARM / len(tests):
                happened = what if isinstance(what, str) else self.describe(what)
                self.refuse(f"{happened} That was so {count} times of {total}, against a chance of {chance:.4g}.")

    def pass_every_outcome_through_the_wrappers(self) -> None:
        """However rare an outcome is, the wrappers must hand it on as it is, and draw no luck of their own."""
        table, (_, sample, _, _, info) = self.table, self.last_step()
        choices = np.repeat(np.arange(len(table.action)), np.diff(table.first_outcome))
        info = {key: value for key, value in info.items() if key not in (*MASK_KEYS, "episode")}
        self.world.uses_globals = False  # or the world itself would reseed them
        for outcome in self.in_time(self.rng.permutation(len(choices))):
            following, reward = table.next_state[outcome], table.reward[outcome]
            self.reset()
            vars(self.inner).update(dict.fromkeys(self.holders, self.names[following]))
            reward = reward.copy() if np.ndim(sample) else float(reward[0])
            self.forced = self.names[following], reward, bool(table.ends[outcome]), False, dict(info)
            luck = luck_of(self.world.env)
            now, step = self.take(choices[outcome])
            if luck_of(self.world.env) != luck:
                self.refuse("A wrapper draws random numbers of its own.")
            if outcome not in self.matches[step]:
                self.refuse(self.describe(step))
            if not now.done:
                self.require_visible(following)

    def last_step(self) -> Any:
        self.world.step(self.reset().actions[0])
        return self.result
