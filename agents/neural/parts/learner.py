"""The loop that the learners share: run the executions with the policy, keep every trajectory, and learn."""

from typing import Any, ClassVar

import numpy as np

from ....core.errors import InputError
from ....core.options import option
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Situation, Task
from ...interface import Agent, Simulator
from . import migrations, saving
from .compiled.storage import Rows
from .experience import Experience
from .features import Features
from .network import ModuleNetwork, Network
from .perceptron import Perceptron
from .policies import Policy


class Learner(Agent):
    """Subclass this. In `__init__`, make networks, a `policy` and `experience`; then write `learn`.

    It learns from its simulated executions, and from each real episode once that has ended. Its attributes are saved
    and restored for it, but for those whose names begin with an underscore.
    """

    sees_accrued: ClassVar[bool] = True  # whether the networks' inputs hold the accrued return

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
        self.features = Features(task, self.network, self.device, sees_accrued=self.sees_accrued)
        self.figures: dict[str, float] = {}  # for TensorBoard
        self._position, self._episode = Position(task), Rows(task)
        self._has_budget = False

    def new_network(self, n_outputs: int, *, orthogonal: bool = False) -> Network:
        """As the options `network`, `hidden` and `device` ask. `orthogonal` is PPO's way to initialise an mlp."""
        if self.network != "mlp" or self.device != "cpu":
            return ModuleNetwork(self.features, n_outputs, self.features.network(n_outputs, self.hidden))
        perceptron = Perceptron(self.features, n_outputs, self.hidden)
        if orthogonal:
            perceptron.initialise_orthogonally()
        else:
            perceptron.initialise_uniformly(self.rng)
        return perceptron

    @property
    def default_gamma(self) -> float:
        """Undiscounted targets have no bias, but over hundreds of steps they are too noisy to learn from."""
        return 0.99 if self.task.horizon > 100 else 1.0

    def learn(self) -> None:
        """Called in training before each real step, after the executions; and whenever `experience` becomes full."""
        raise InputError(f"{type(self).__name__} is a Learner, so it must define learn(self).")

    def explores_for_real(self) -> bool:
        """Whether the real steps explore too. Executions always do."""
        return self.training

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if situation.timestep == 0:
            self._begin_episode()
        if not self.training:
            return
        self._has_budget = simulator.executions_left > 0
        while True:
            self.policy.run_executions(self.experience.storage, simulator)
            self.learn()
            if not simulator.executions_left:
                break

    def _begin_episode(self) -> None:
        for name, kind in (("policy", Policy), ("experience", Experience)):
            if not isinstance(getattr(self, name, None), kind):
                raise InputError(
                    f"{type(self).__name__}.__init__ must set self.policy, to a Softmax, EpsilonGreedy or Gaussian, "
                    f"and self.experience, to Rollouts or a Replay. Its {name} is none of those."
                )
        for network in self.policy.networks:
            network.prepare_to_act()

    def act(self, situation: Situation) -> Any:
        return self.policy.choose(self._episode, self._position.read_to_act(situation), self.explores_for_real())

    def observe(self, action: Any, situation: Situation) -> None:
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

    def state_dict(self) -> dict[str, Any]:
        learnt = {
            name: saving.saved(value)
            for name, value in vars(self).items()
            if self._is_learnt(name, value) and saving.can_be_saved(value)
        }
        return {"attributes": learnt}

    def _is_learnt(self, name: str, value: Any) -> bool:
        """An option counts only once the learner has changed it."""
        is_as_given = name in self._given and value is self._given[name]
        return not (is_as_given or name.startswith("_") or name in ("training", "figures"))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, value in migrations.attributes_in(state, self).items():
            setattr(self, name, saving.restored(name, vars(self).get(name), value))
