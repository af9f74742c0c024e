"""A copy of an agent in training, which plays evaluation episodes that all start from the same state.

Making the copy anew for each episode would be right, and slow. So it is kept for as long as playing changes nothing in
it, which is checked. Once something does change, that is put back before each episode.
"""

import copy
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any

from ..agents.interface import Agent
from ..agents.registry import built_in_name
from ..agents.search.planner import Planner
from ..core.errors import InputError
from ..envs.dynamics.task import Task
from .inventory import Inventory, reseed, rewinding
from .saving import saves_state

Inventories = dict[str, Inventory]  # by attribute
Build = Callable[[Task], Agent]  # makes a new agent as the run made its own


class Frozen:
    """Use `frozen_copy`."""

    def __init__(self, trainee: Agent, held: Inventories, build: Build, key: int, n_exec: int) -> None:
        self.trainee, self.held, self.build, self.key = trainee, held, build, key
        self.task = _with_own_action_space(trainee.task)
        self.is_built_in = _is_built_in(trainee)
        uncopied = [name for name, inventory in held.items() if not inventory.can_be_copied]
        self.is_loaded = self.is_built_in or (bool(uncopied) and saves_state(trainee))  # or else it is deep-copied
        self.shared = [] if self.is_loaded else uncopied  # the attributes that the copy has in common with the trainee
        # A search keeps what it finds, in compiled code's own memory.
        self.searches = n_exec > 0 and any(isinstance(each, Planner) for each in (trainee, *_agents_in(held)))
        self.changing: set[str] = set()  # the attributes that playing is known to change
        self.state = trainee.state_dict() if self.is_loaded else {}  # mostly views of the trainee's own arrays
        self.agent = self._new_copy()
        own = _inventories(self.agent)
        self.digests = {name: inventory.digest for name, inventory in own.items()}
        self.generators = {name: inventory.generators for name, inventory in own.items()}
        self._reseed(key)

    def for_episode(self, number: int) -> Agent:
        """Do not keep it: the next call may make another, for which this one must give way."""
        if self.searches or self.changing:
            self._put_back()
            self._reseed(self.key + 1 + number)
        return self.agent

    def has_drifted(self) -> bool:
        """Whether the episodes since the last call changed more than was known. If so, play them again."""
        if self.is_built_in:  # these keep to `training`
            return False
        if self.is_loaded and self.changing:  # then all of it is put back already
            return False
        now = {name: inventory.digest for name, inventory in _inventories(self.agent, but=self.changing).items()}
        changed = {name for name in (now | self.digests) if now.get(name) != self.digests.get(name)} - self.changing
        self.changing |= changed
        return bool(changed)

    def _new_copy(self) -> Agent:
        if not self.is_loaded:
            self.agent = object.__new__(type(self.trainee))
            self._copy_attributes(set(self.held))
            return self.agent
        agent = self.build(self.task)
        agent.load_state_dict(self.state if self.is_built_in else copy.deepcopy(self.state))  # it might keep that
        agent.training = False
        return agent

    def _put_back(self) -> None:
        if not self.is_loaded:
            self._copy_attributes(self.changing)
            for name in (name for name in self.changing & self.held.keys() if self.held[name].generators):
                self.generators[name] = Inventory(getattr(self.agent, name), self.agent).generators
        elif self.is_built_in:
            self.agent.load_state_dict(self.state)
        else:
            del self.agent
            self.agent = self._new_copy()
            self.generators = {name: inventory.generators for name, inventory in _inventories(self.agent).items()}

    def _copy_attributes(self, names: set[str]) -> None:
        theirs, own = _attributes(self.trainee), _attributes(self.agent)
        kept = {id(theirs[name]): own[name] for name in own.keys() & theirs.keys() - names}
        for name in names & own.keys():
            del own[name]
            object.__delattr__(self.agent, name)
        task = self.trainee.task
        memo: dict[int, Any] = kept | {
            id(self.trainee): self.agent,
            id(task): self.task,
            id(task.utility): task.utility,
        }
        memo[id(task.action_space)] = self.task.action_space
        for name in names & theirs.keys():
            memo |= {id(thing): thing for thing in self.held[name].shared}
            memo |= {id(tensor): tensor.detach().clone() for tensor in self.held[name].results}
        for name in (name for name in theirs if name in names):
            value = theirs[name] if name in self.shared else copy.deepcopy(theirs[name], memo)
            object.__setattr__(self.agent, name, value)

    def _reseed(self, key: int) -> None:
        """The same draws in every episode would misjudge a random policy."""
        reseed([self.task.action_space.np_random, *(each for own in self.generators.values() for each in own)], key)


@contextmanager
def frozen_copy(trainee: Agent, build: Build, key: int, n_exec: int) -> Iterator[Frozen]:
    """Raises at the end if playing with the copy has changed the trainee, as it can through a closure."""
    trainee.training = False
    held = _inventories(trainee)
    try:
        with rewinding([generator for inventory in held.values() for generator in inventory.generators]):
            yield Frozen(trainee, held, build, key, n_exec)
        may_be_linked = any(each.has_hidden_links or not each.can_be_copied for each in held.values())
        now = _inventories(trainee) if may_be_linked and not _is_built_in(trainee) else {}
    finally:
        trainee.training = True
    if changed := [name for name in now if name not in held or now[name].digest != held[name].digest]:
        name = type(trainee).__name__
        raise InputError(
            f"Evaluating a copy of {name} changed the agent in training, in: {', '.join(changed)}. The two share that, "
            "through a closure or an object that cannot be copied. Change nothing there while self.training is False, "
            "or give --evaluations 0."
        )


def _is_built_in(agent: Agent) -> bool:
    return built_in_name(type(agent)) is not None


def _attributes(agent: Agent) -> dict[str, Any]:
    """Those in slots too."""
    state = object.__getstate__(agent)
    return {
        name: value
        for part in (state if isinstance(state, tuple) else (state,))
        for name, value in (part or {}).items()
    }


def _inventories(agent: Agent, but: Container[str] = ()) -> Inventories:
    return {name: Inventory(value, agent) for name, value in _attributes(agent).items() if name not in but}


def _agents_in(inventories: Inventories) -> list[Agent]:
    return [agent for inventory in inventories.values() for agent in inventory.agents]


def _with_own_action_space(task: Task) -> Task:
    """A space has a generator, which agents may seed and draw from."""
    own = copy.copy(task)
    vars(own)["action_space"] = copy.deepcopy(task.action_space)
    return own
