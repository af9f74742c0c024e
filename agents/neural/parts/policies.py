"""Policy heads: from a network's outputs to a legal action."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....core.errors import InputError
from ....core.native.streams import Argmax, Stream
from ....envs.dynamics.cursor import Position
from ...interface import Simulator
from .compiled import acting
from .compiled.storage import Rows, Storage
from .losses import ILLEGAL
from .network import Network


class Policy(ABC):
    """What the `Learner`'s loop asks of a head."""

    is_continuous = False  # whether it draws amounts
    narrows = False  # whether `adapt` can narrow those draws by orders of magnitude

    def __init__(self, *networks: Network) -> None:
        self.networks, self.task = networks, networks[0].features.task

    @abstractmethod
    def choose(self, trajectory: Rows, at: Position, explore: bool) -> Any:
        """An action for this position. Both are added to the trajectory."""

    @abstractmethod
    def run_executions(self, storage: Storage, simulator: Simulator) -> None:
        """Until the budget is spent, or one of them leaves the storage full."""

    def note_action(self, trajectory: Rows, action: Any) -> None:  # noqa: B027
        """The action that was really taken at the last choice, which a subclass or a user may have changed."""

    def parameters(self) -> list[Tensor]:
        """Its own, beside the network's."""
        return []

    def adapt(self, outputs: Tensor, actions: Tensor, advantages: np.ndarray) -> None:  # noqa: B027
        """Call it after each update, with the batch's outputs from before the update."""

    def _position_among_legal(self, trajectory: Rows, action: Any) -> int:
        """Of a numbered action that was taken in place of the last choice."""
        legal = np.flatnonzero(trajectory.legal[trajectory.written - 1]).tolist()
        if action not in legal:
            raise InputError(f"observe() was given the action {action!r}. The legal ones were {legal[:30]}.")
        return legal.index(action)

    def _require_outputs(self, n_outputs: int, of_what: str) -> None:
        for network in self.networks:
            if network.n_outputs != n_outputs:
                raise InputError(
                    f"{type(self).__name__} needs a network of {n_outputs} outputs, one for each {of_what}; "
                    f"this one has {network.n_outputs}."
                )


class NumberedPolicy(Policy):
    """A head whose executions run in compiled code."""

    chooser: acting.Chooser

    def __init__(self, *networks: Network) -> None:
        super().__init__(*networks)
        if not self.task.n_actions:
            raise InputError(f"{type(self).__name__} needs numbered actions. Use Gaussian, or set continuous = False.")

    def choose(self, trajectory: Rows, at: Position, explore: bool) -> int:
        return acting.choose_in_episode(self.chooser, trajectory, at, explore)

    def run_executions(self, storage: Storage, simulator: Simulator) -> None:
        acting.run_executions(self.chooser, storage, simulator._cursor)

    def note_action(self, trajectory: Rows, action: Any) -> None:
        row = trajectory.written - 1
        if action != trajectory.action[row]:
            position = self._position_among_legal(trajectory, action)
            trajectory.action[row], trajectory.log_prob[row] = action, self._last_log_prob(position)

    def _last_log_prob(self, position: int) -> float:
        """Of the action at that position among the legal ones, at the last choice."""
        return 0.0

    def state_dict(self) -> dict[str, Any]:
        return self.chooser.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.chooser.load_state_dict(state)


class Softmax(NumberedPolicy):
    """Samples a legal action by the softmax of the outputs. With `greedy_in_use`, a trained one takes the likeliest."""

    chooser: acting.SoftmaxChooser

    def __init__(self, network: Network, rng: np.random.Generator, *, greedy_in_use: bool = False) -> None:
        super().__init__(network)
        self._require_outputs(self.task.n_actions, "action")
        network.is_actor = True
        self.chooser = acting.SoftmaxChooser(
            encoder=network.features.encoder,
            forward=network.compiled,
            greedy_in_use=greedy_in_use,
            probabilities=np.zeros(self.task.n_actions),
            rng=Stream.spawn(rng),
        )

    @property
    def recent_entropy(self) -> float:
        """A moving average of -log pi(action) over its choices."""
        return self.chooser.entropy

    def choose(self, trajectory: Rows, at: Position, explore: bool) -> int:
        action = acting.choose_in_episode(self.chooser, trajectory, at, explore)
        if not explore and self.chooser.greedy_in_use:
            _require_numbers(at)
        return action

    def __call__(self, logits: Tensor, legal: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For a loss: the log probability of each action, and the bonus to maximise, which is the mean entropy."""
        log_probs = logits.masked_fill(~legal, ILLEGAL.item()).log_softmax(1)
        entropy = -(log_probs.exp() * log_probs).sum(1).mean()
        return log_probs.gather(1, actions[:, None])[:, 0], entropy

    def _last_log_prob(self, position: int) -> float:
        return math.log(self.chooser.probabilities[position])


class EpsilonGreedy(NumberedPolicy):
    """Takes the legal action of highest value, or while exploring a random one with probability `epsilon`.

    The outputs are the actions' values; or, with `atoms`, the logits of each action's distribution over that many
    evenly spaced values. `greedy_network` stands in when it does not explore. While `is_warming_up` it acts at random.
    """

    chooser: acting.GreedyChooser

    def __init__(
        self,
        network: Network,
        epsilon: float,
        rng: np.random.Generator,
        *,
        atoms: int = 1,
        greedy_network: Network | None = None,
    ) -> None:
        super().__init__(network, greedy_network or network)
        self._require_outputs(self.task.n_actions * atoms, "action" if atoms == 1 else "action and atom")
        stream = Stream.spawn(rng)
        self.chooser = acting.GreedyChooser(
            encoder=network.features.encoder,
            forward=network.compiled,
            greedy_forward=(greedy_network or network).compiled,
            epsilon=epsilon,
            mass=np.zeros(network.n_outputs),
            values=np.zeros(self.task.n_actions),
            rng=stream,
            best=Argmax(rng=stream),
        )

    @property
    def epsilon(self) -> float:
        return self.chooser.epsilon

    @epsilon.setter
    def epsilon(self, value: float) -> None:
        self.chooser.epsilon = value

    @property
    def is_warming_up(self) -> bool:
        return self.chooser.is_warming_up

    @is_warming_up.setter
    def is_warming_up(self, value: bool) -> None:
        self.chooser.is_warming_up = value


class PythonPolicy(Policy):
    """A head for actions that only Python environments have. So its executions run in Python too."""

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        super().__init__(network)
        network.is_actor = True
        self._rng, self._execution, self._position = rng, Rows(self.task), Position(self.task)

    @abstractmethod
    def _decide(self, outputs: np.ndarray, trajectory: Rows, row: int, at: Position, explore: bool, /) -> Any:
        """An action for the network's outputs. It is written to that row, with its log probability."""

    def choose(self, trajectory: Rows, at: Position, explore: bool) -> Any:
        trajectory.written = min(trajectory.written, at.timestep)  # asking again replaces the earlier choice
        row, network = trajectory.record(at), self.networks[0]
        outputs = network.predict(network.features.inputs(trajectory.raw[row : row + 1]))[0]
        _require_numbers(at)
        return self._decide(outputs, trajectory, row, at, explore)

    def run_executions(self, storage: Storage, simulator: Simulator) -> None:
        while simulator.executions_left:
            situation, self._execution.written = simulator.restart(), 0
            while not situation.done:
                situation = simulator.step(self.choose(self._execution, self._position.read(situation), explore=True))
            self._execution.record(self._position.read(situation))
            storage.add(self._execution)
            if storage.is_full():
                break


class Gaussian(PythonPolicy):
    """A normal policy over a box, which it sees as -1 to 1 along each axis. The outputs are the mean, the standard
    deviation is a parameter, and draws are clipped. A trained one takes the mean."""

    is_continuous = True

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        super().__init__(network, rng)
        if self.task.n_actions:
            raise InputError("Gaussian needs a Box of actions, and an agent with continuous = True. Use Softmax here.")
        self.box: Any = self.task.action_space
        self._require_outputs(math.prod(self.task.action_space.shape or ()), "axis of the actions")
        self.unscaled_log_std = nn.Parameter(torch.zeros(network.n_outputs, dtype=torch.float32))

    @staticmethod
    def _log_std(unscaled: Any) -> Any:
        return -0.5 + 3 * unscaled  # at Adam's own pace, it would lag far behind the mean

    def _decide(self, mean: np.ndarray, trajectory: Rows, row: int, at: Position, explore: bool) -> np.ndarray:
        log_std = self._log_std(self.unscaled_log_std.detach().numpy())
        noise = self._rng.standard_normal(len(mean)) if explore else np.zeros(len(mean))
        trajectory.action[row], trajectory.point[row] = 0, mean + noise * np.exp(log_std)
        trajectory.log_prob[row] = -(noise**2 / 2 + log_std).sum()
        return self._in_box(trajectory.point[row])

    def _in_box(self, point: np.ndarray) -> np.ndarray:
        low, high = self.box.low, self.box.high
        action = np.clip(low + (1.0 + point.reshape(low.shape)) * (high / 2 - low / 2), low, high)
        return (action if self.box.dtype.kind == "f" else action.round()).astype(self.box.dtype)

    def __call__(self, mean: Tensor, legal: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For a loss: the log density of each action, less a constant, and the bonus to maximise.

        The bonus is a tenth of the entropy while the policy is narrower than the box. It also draws a mean back from
        beyond a bound, where all draws are alike and nothing else would.
        """
        log_std = self._log_std(self.unscaled_log_std)
        log_probs = -(((actions - mean) / log_std.exp()) ** 2 / 2 + log_std).sum(1)
        return log_probs, log_std.clamp(max=0).mean() / 10 - 10 * self.overshoot(mean)

    def overshoot(self, mean: Tensor) -> Tensor:
        return overshoot(mean)

    @property
    def entropy(self) -> float:
        """In nats, before clipping."""
        return float((self._log_std(self.unscaled_log_std.detach()) + math.log(2 * math.pi * math.e) / 2).sum())

    def parameters(self) -> list[Tensor]:
        return [self.unscaled_log_std]

    def state_dict(self) -> dict[str, Any]:
        return {"unscaled_log_std": self.unscaled_log_std.detach()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.unscaled_log_std.detach().copy_(state["unscaled_log_std"])


def overshoot(mean: Tensor) -> Tensor:
    """The mean squared distance by which a Gaussian's means lie beyond the box."""
    return ((mean - mean.clamp(-1, 1)) ** 2).mean()


def _require_numbers(at: Position) -> None:
    """A compiled pass would take no notice, and give some action."""
    if math.isnan(at.observation.sum()):
        raise InputError(f"The network gives NaN, as the observation at timestep {at.timestep} holds NaN.")
