"""What a learner with memory keeps of real episodes: the present one, and those that its executions began in."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .....core.errors import InputError
from .....envs.dynamics.cursor import Position
from .....envs.dynamics.task import Situation
from ..compiled.storage import Storage
from ..experience import Trajectories
from ..features import Features
from .histories import NO_EPISODE, Histories

Episode = list[np.ndarray]  # a row of `Features` for each timestep so far


class Past:
    """The rows are the truth. Networks' states only save working through them again, and can always be dropped.

    Both are kept by timestep, and a choice at timestep t reads the state before t and replaces all later ones. So an
    execution starts from the real episode's state and cannot alter it, and asking twice advances nothing.
    """

    def __init__(self, features: Features) -> None:
        self.features = features
        self.episode: Episode = []
        self.states: dict[Any, list[np.ndarray]] = {}  # each acting network's, before each timestep
        self.position: Position | None = None  # where the policy is choosing, while it is
        self._latest: Situation | None = None
        self._origins: dict[int, Episode] = {}  # of the stored trajectories that begin after timestep 0, by number

    def see(self, situation: Situation) -> None:
        """The real present. It replaces whatever was seen at its timestep or later."""
        if situation is self._latest:
            return
        if situation.done:
            self.episode, self.states, self._latest = [], {}, None
            return
        row, timestep = self.features.row(situation), situation.timestep
        if timestep > len(self.episode):
            raise InputError(
                f"An agent with memory must see every situation of an episode, in order. It was given timestep "
                f"{timestep}, but has not seen timestep {len(self.episode)}. Begin with act(task.start(...)), and pass "
                "each later situation to act() or observe()."
            )
        if timestep < len(self.episode):
            self.episode = self.episode[:timestep]  # a new list, as stored trajectories may continue the old one
        self.episode.append(row)
        self._latest = situation
        for states in self.states.values():
            del states[timestep + 1 :]

    @contextmanager
    def choosing(self, position: Position) -> Iterator[None]:
        """The policy's choices are for that position, wherever it moves."""
        self.position = position
        try:
            yield
        finally:
            self.position = None

    @contextmanager
    def simulating(self, position: Position, storage: Storage) -> Iterator[None]:
        """The trajectories that the storage gains are executions from the real present."""
        first = storage.trajectories
        if first <= next(reversed(self._origins), -1):  # the storage has been emptied since
            self._origins = {}
        with self.choosing(position):
            yield
        if len(self.episode) > 1:
            self._origins |= dict.fromkeys(range(first, storage.trajectories), self.episode)

    def histories(self, batch: Trajectories) -> Histories:
        """Of the batch that was last taken from the experience."""
        firsts = np.flatnonzero(np.roll(batch.done, 1))
        numbers: dict[int, int] = {}  # of the episodes, by their identity
        episodes: list[Episode] = []
        continued = np.full(len(firsts), NO_EPISODE)
        for trajectory in np.flatnonzero(batch.timesteps[firsts]).tolist():
            episode, timestep = self._origins.get(trajectory, []), int(batch.timesteps[firsts[trajectory]])
            if timestep >= len(episode) or not np.array_equal(episode[timestep], batch.rows[firsts[trajectory]]):
                raise InputError(
                    f"A trajectory begins at timestep {timestep}, and a learner with memory needs the steps before "
                    "that. Update on a batch as experience.take() gave it, and add only whole episodes of your own."
                )
            if id(episode) not in numbers:
                numbers[id(episode)] = len(episodes)
                episodes.append(episode)
            continued[trajectory] = numbers[id(episode)]
        inputs = self.features.inputs(np.concatenate([batch.rows, *episodes]))
        return Histories(inputs, batch.timesteps, batch.done, continued, [len(episode) for episode in episodes])

    def state_dict(self) -> dict[str, Any]:
        """Between episodes, all that matters is where the executions that await an update began."""
        episodes = {id(episode): episode for episode in self._origins.values()}
        places = {identity: place for place, identity in enumerate(episodes)}
        return {
            "episodes": [np.array(episode) for episode in episodes.values()],
            "origins": [[number, places[id(episode)]] for number, episode in self._origins.items()],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        episodes = [list(np.array(rows)) for rows in state["episodes"]]
        self._origins = {number: episodes[episode] for number, episode in state["origins"]}
        self.episode, self.states, self._latest = [], {}, None
