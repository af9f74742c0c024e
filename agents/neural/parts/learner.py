"""The loop that the learners share: run the executions with the policy, keep every trajectory, and learn."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from torch import Tensor

from ....core.errors import InputError
from ....core.options import Option, option
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Situation, Task
from ...checks import cursor_of, require_observable
from ...interface import Agent, Simulator
from . import migrations, saving
from .compiled.storage import Rows
from .experience import Experience, Rollouts, Trajectories
from .features import Features
from .network import ModuleNetwork, Network
from .perceptron import Perceptron
from .policies import EpsilonGreedy, Policy
from .recurrent.histories import Histories
from .recurrent.network import Recurrent, new_embedding
from .recurrent.past import Past

LONG, DEFAULT_GAMMA = 100, 0.99  # the horizon past which that is the default
Memory = Literal["none", "gru"]


class Learner(Agent):
    """Subclass this. In `__init__`, make networks, a `policy` and `experience`; then write `learn`.

    It learns from its simulated executions, and from each real episode once that has ended. Its attributes are saved
    and restored for it, but for those whose names begin with an underscore.
    """

    sees_accrued: ClassVar[bool] = True  # whether the networks' inputs hold the accrued return
    _uses_relu: ClassVar[bool] = False  # in the mlp, in place of tanh

    network: Any = option("mlp", "'mlp', 'cnn' for images, or your own module: 'file.py:Class'.")
    device: str = option("cpu", "The torch device.")
    hidden: tuple[int, ...] = option(
        (50,), "Widths of the mlp's tanh layers.", least=1, most=10**4, tune=[(50,), (64, 64), (128,)]
    )
    lr: float = option(1e-3, "Adam's learning rate.", above=0, tune=(1e-4, 3e-2), log=True)

    policy: Policy
    experience: Experience

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        migrations.refuse_withdrawn_methods(type(self))
        self._given = dict(vars(self))
        self.features = self._new_features()
        self.figures: dict[str, float] = {}  # for TensorBoard
        self._position, self._episode = Position(task), Rows(task)
        self._has_budget = self._discounts_by_default = False
        self._cursor: Cursor | None = None
        self._past: Past | None = None  # once a network has memory

    def _new_features(self) -> Features:
        return Features(self.task, self.network, self.device, sees_accrued=self.sees_accrued)

    def new_network(self, n_outputs: int, *, orthogonal: bool = False, memory: Memory = "none") -> Network:
        """As the options `network`, `hidden` and `device` ask. `orthogonal` is PPO's way to initialise an mlp.

        One with `memory` is called on what `inputs_of` gives.
        """
        if Option("none", kind=Memory).checked("memory", memory) == "gru":
            self._past = self._past or Past(self.features)
            return Recurrent(new_embedding(self.features, self.network, self.hidden), n_outputs, self._past)
        if self.network != "mlp" or self.device != "cpu":
            return ModuleNetwork(self.features, n_outputs, self.hidden)
        perceptron = Perceptron(self.features, n_outputs, self.hidden, relu=self._uses_relu)
        if orthogonal:
            perceptron.initialise_orthogonally()
        else:
            perceptron.initialise_uniformly(self.rng)
        return perceptron

    def inputs_of(self, batch: Trajectories) -> tuple[Tensor, Tensor | Histories]:
        """A network's two arguments. With memory, the context of a step is its whole history."""
        observation, context = self.features(batch.rows)
        return observation, self._past.histories(batch) if self._past else context

    def gamma_or_default(self, gamma: float | None) -> float:
        """Undiscounted targets have no bias, but over hundreds of steps they are too noisy to learn from.

        So past a horizon of 100 the default is 0.99, and the study then has a caution that says so.
        """
        self._discounts_by_default = gamma is None and self.task.horizon > LONG
        return gamma or (DEFAULT_GAMMA if self._discounts_by_default else 1.0)

    def _lookahead_or_default(self, lookahead: int | None, most: int = 10) -> int:
        """Steps before a target bootstraps: 1 for every 50 of the horizon, up to `most`."""
        return lookahead or min(math.ceil(self.task.horizon / 50), most)

    def learn(self) -> None:
        """Called in training before each real step, after the executions; and whenever `experience` becomes full."""
        raise InputError(f"{type(self).__name__} is a Learner, so it must define learn(self).")

    def explores_for_real(self) -> bool:
        """Whether the real steps explore too. Executions always do."""
        return self.training

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        is_new_simulator = getattr(simulator, "_cursor", False) is not self._cursor
        if is_new_simulator and self.training and self.task.n_actions:
            self._cursor = cursor_of(simulator, self.task)
        if situation.timestep == 0:
            self._begin_episode()
        if self._past:
            self._past.see(situation)
        if not self.training:
            return
        self._has_budget = simulator.executions_left > 0
        while True:
            self._run_executions(simulator)
            self.learn()
            if not simulator.executions_left:
                break

    def _run_executions(self, simulator: Simulator) -> None:
        storage = self.experience.storage
        if self._past is None:
            self.policy.run_executions(storage, simulator)
        elif simulator.executions_left:
            with self._past.simulating(cursor_of(simulator, self.task).now, storage):
                self.policy.run_executions(storage, simulator)

    def _begin_episode(self) -> None:
        for name, kind in (("policy", Policy), ("experience", Experience)):
            if not isinstance(getattr(self, name, None), kind):
                raise InputError(
                    f"{type(self).__name__}.__init__ must set self.policy, to a Softmax, EpsilonGreedy or Gaussian, "
                    f"and self.experience, to Rollouts or a Replay. Its {name} is none of those."
                )
        if self.policy.task is not self.task or self.experience.task is not self.task:
            raise InputError(f"The policy and the experience of {type(self).__name__} must be made for its own task.")
        if self._past and (isinstance(self.policy, EpsilonGreedy) or not isinstance(self.experience, Rollouts)):
            raise InputError("Memory is for learning on policy: it works with neither EpsilonGreedy nor a Replay.")
        for network in self.policy.networks:
            network.prepare_to_act()

    def act(self, situation: Situation) -> Any:
        position = self._position.read_to_act(situation)
        if self._past is None:
            return self.policy.choose(self._episode, position, self.explores_for_real())
        self._past.see(situation)
        with self._past.choosing(position):
            return self.policy.choose(self._episode, position, self.explores_for_real())

    def observe(self, action: Any, situation: Situation) -> None:
        require_observable(action, situation, self.task)
        if self._past:
            self._past.see(situation)
        if not self.training or not self._episode.written:
            return
        self.policy.note_action(self._episode, action)
        if situation.done:
            self._episode.record(self._position.read(situation))
            self.experience.storage.add(self._episode)
            self._episode.written = 0
            if self.experience.is_full:
                self.learn()

    def metrics(self) -> dict[str, float]:
        return self.figures

    def _report_notes(self) -> list[str]:
        weight = getattr(self, "entropy", 0)
        if not isinstance(weight, float) or not weight:
            return []
        return [f"adds an entropy bonus to its objective (entropy={weight:g}), which keeps its policy somewhat random."]

    def _input_notes(self) -> list[str]:
        return self.features.notes()

    def _report_cautions(self) -> dict[str, str]:
        if not self._discounts_by_default:
            return {}
        return {
            "gamma": f"discounts later utility by gamma={DEFAULT_GAMMA}, its default past a horizon of {LONG}. So it "
            f"maximises another thing than E[u(R)]: what comes {LONG} steps later counts {DEFAULT_GAMMA**LONG:.0%} as "
            "much. Give it gamma=1, which has no bias and learns more slowly; or any gamma, to choose for yourself."
        }

    def _network_outputs(self, situations: Sequence[Situation]) -> dict[str, np.ndarray]:
        networks = {name: value for name, value in vars(self).items() if isinstance(value, Network)}
        rows = np.array([self.features.row(situation) for situation in situations])
        return {name: network.predict(network.features.inputs(rows)) for name, network in networks.items()}

    def state_dict(self) -> dict[str, Any]:
        learnt = {
            name: saving.saved(value)
            for name, value in vars(self).items()
            if self._is_learnt(name, value) and saving.can_be_saved(value)
        }
        return {"attributes": learnt} | ({"past": self._past.state_dict()} if self._past else {})

    def _is_learnt(self, name: str, value: Any) -> bool:
        """An option counts only once the learner has changed it."""
        is_as_given = name in self._given and value is self._given[name]
        return not (is_as_given or name.startswith("_") or name in ("training", "figures"))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if ("past" in state) != (self._past is not None):
            raise InputError("This state is of other options: the saved learner and this one differ in `memory`.")
        if self._past:
            self._past.load_state_dict(state["past"])
        for name, value in migrations.attributes_in(state, self).items():
            setattr(self, name, saving.restored(name, vars(self).get(name), value))
