"""A network with memory: any other network, then a GRU, then a linear head that sees both."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor, nn

from .....core.errors import InputError
from .....core.machine import require_memory
from .....core.native.structs import weakly
from ..compiled.forward import Forward
from ..features import Features
from ..modules import require_finite
from ..network import ModuleNetwork, Network
from ..perceptron import Perceptron
from . import gru
from .histories import Histories
from .past import Past

GAIN = 2**0.5  # of an orthogonal hidden layer


def new_embedding(features: Features, network: Any, hidden: Sequence[int]) -> Network:
    """The network before the GRU. Its outputs are the last hidden layer, so ours must not start near 0 as usual."""
    if not hidden:
        raise InputError("The last of `hidden` is the size of the memory, so give at least one, as in hidden=(64,).")
    *before, size = hidden
    embedding: Network
    if network == "mlp" and str(features.device) == "cpu":
        embedding = Perceptron(features, size, before)
        embedding.initialise_orthogonally()
    else:
        embedding = ModuleNetwork(features, size, before)
    if network in ("mlp", "cnn"):
        *_, last_weights, _ = embedding.parameters()
        nn.init.orthogonal_(last_weights, GAIN)
    return embedding


class Recurrent(Network):
    """Its state is zero before timestep 0. The GRU and the head are on the CPU, whatever the embedding's device."""

    def __init__(self, embedding: Network, n_outputs: int, past: Past) -> None:
        super().__init__(embedding.features, n_outputs)
        self.embedding, self.state_size, self._past = embedding, embedding.n_outputs, past
        weights = 6 * self.state_size**2
        require_memory(f"Training a GRU of {weights:,} weights", 32 * weights, "Give it a smaller `hidden`.")
        self.cell = gru.new_cell(self.state_size, self.features.task.horizon)
        self.head = nn.Linear(2 * self.state_size, n_outputs, dtype=torch.float32)
        nn.init.orthogonal_(self.head.weight, 0.01)
        nn.init.zeros_(self.head.bias)
        self.compiled = Forward.by_callback(self.features.n_inputs, n_outputs, weakly(self._act))

    def step(self, embedded: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs and the next state, from the embedding's outputs. The other methods are quicker ways to this."""
        embedded = embedded.tanh()
        state = self.cell(embedded, state)
        return self.head(torch.cat([embedded, state], 1)), state

    # Learning

    def forward(self, inputs: np.ndarray | Tensor, context: Tensor | Histories | None = None) -> Tensor:
        """The histories hold the steps' own observations too, so `inputs` is not read."""
        if not isinstance(context, Histories):
            raise InputError(
                "A network with memory needs each step's history. Call it with the observation and the context that "
                "the learner's inputs_of(batch) gives, or with the same steps of both."
            )
        self._past.states.clear()  # an update is under way, which outdates them
        self.embedding.is_actor = self.is_actor
        unroll = functools.partial(gru.unroll, self.cell)
        outputs = self.head(torch.cat(context.unrolled(lambda rows: self.embedding(rows).tanh(), unroll), 1))
        require_finite(self, outputs)
        return outputs

    def adapt(self, inputs: np.ndarray) -> None:
        self.embedding.adapt(inputs)

    def tensors(self) -> list[Tensor]:
        own = *self.cell.parameters(), *self.head.parameters()
        return [*self.embedding.tensors(), *(weights.detach() for weights in own)]

    def outputs(self, inputs: np.ndarray, actions: np.ndarray | None = None) -> np.ndarray:
        _refuse("outputs()")

    def backward(self, gradient: np.ndarray) -> None:
        _refuse("backward()")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recurrent":
        _refuse("copies")

    # Acting

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """While the policy chooses, of the one situation that it is in. Otherwise the rows are an episode's."""
        states = [self._first_state()] if self._past.position is None else self._states_to(self._past.position.timestep)
        embedded = self._continue(states, inputs)
        both = np.concatenate([embedded, np.concatenate(states[-len(inputs) :])], 1)
        return both @ self.head.weight.detach().numpy().T + self.head.bias.detach().numpy()

    def _states_to(self, timestep: int) -> list[np.ndarray]:
        """Those before each timestep up to this one. Any that are missing, as after an update, are worked out anew."""
        states = self._past.states.get(self) or self._past.states.setdefault(self, [self._first_state()])
        del states[timestep + 1 :]
        if len(states) <= timestep:
            self._continue(states, self.features.inputs(np.array(self._past.episode[len(states) - 1 : timestep])))
        return states

    def _continue(self, states: list[np.ndarray], inputs: np.ndarray) -> np.ndarray:
        """Add the state after each row, and give the rows' embeddings."""
        embedded = np.tanh(self.embedding.predict(inputs))
        for row in embedded:
            states.append(gru.advance(self.cell, row[None], states[-1]))
        return embedded

    def _first_state(self) -> np.ndarray:
        return np.zeros((1, self.state_size), np.float32)

    def _act(self, _: int) -> None:
        activations = self.compiled.activations
        activations[1, : self.n_outputs] = self.predict(activations[:1, : self.features.n_inputs])[0]

    def prepare_to_act(self) -> None:
        self.embedding.prepare_to_act()


def _refuse(what: str) -> NoReturn:
    raise InputError(f"A network with memory learns on policy, from Rollouts and by autograd. It has no {what}.")
