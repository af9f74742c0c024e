"""The loop that the learners share: run the executions with the policy, keep every trajectory, and learn."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ....core.errors import InputError
from ....core.options import option
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Situation, Task
from ...checks import cursor_of, require_observable
from ...interface import Agent, Simulator
from . import migrations, saving
from .compiled.storage import Rows
from .experience import Experience
from .features import Features
from .network import ModuleNetwork, Network
from .perceptron import Perceptron
from .policies import Policy

LONG, DEFAULT_GAMMA = 100, 0.99  # the horizon past which that is the default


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

    def _new_features(self) -> Features:
        return Features(self.task, self.network, self.device, sees_accrued=self.sees_accrued)

    def new_network(self, n_outputs: int, *, orthogonal: bool = False) -> Network:
        """As the options `network`, `hidden` and `device` ask. `orthogonal` is PPO's way to initialise an mlp."""
        if self.network != "mlp" or self.device != "cpu":
            return ModuleNetwork(self.features, n_outputs, self.hidden)
        perceptron = Perceptron(self.features, n_outputs, self.hidden, relu=self._uses_relu)
        if orthogonal:
            perceptron.initialise_orthogonally()
        else:
            perceptron.initialise_uniformly(self.rng)
        return perceptron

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
        if self.policy.task is not self.task or self.experience.task is not self.task:
            raise InputError(f"The policy and the experience of {type(self).__name__} must be made for its own task.")
        for network in self.policy.networks:
            network.prepare_to_act()

    def act(self, situation: Situation) -> Any:
        return self.policy.choose(self._episode, self._position.read_to_act(situation), self.explores_for_real())

    def observe(self, action: Any, situation: Situation) -> None:
        require_observable(action, situation, self.task)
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
        return {"attributes": learnt}

    def _is_learnt(self, name: str, value: Any) -> bool:
        """An option counts only once the learner has changed it."""
        is_as_given = name in self._given and value is self._given[name]
        return not (is_as_given or name.startswith("_") or name in ("training", "figures"))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, value in migrations.attributes_in(state, self).items():
            setattr(self, name, saving.restored(name, vars(self).get(name), value))
