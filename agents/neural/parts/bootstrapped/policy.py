"""The policy head of `deep-dmcts`: its bootstrap heads with their priors, and the search that corrects them."""

import numpy as np

from .....core.native.streams import Stream
from ....interface import Simulator
from ..compiled.repeats import Repeats
from ..compiled.storage import Storage
from ..network import Network
from ..perceptron import Perceptron
from ..policies import NumberedPolicy
from .heads import Heads
from .payoff import Payoff
from .search import Search

PRIOR_UNITS = 16


def new_priors(network: Network, heads: int, size: float, rng: np.random.Generator) -> Perceptron:
    """A small random network that is never trained (Osband, Aslanides and Cassirer, 2018).

    It leaves the situation's value alone, and sums to 0 over the heads, so their mean does not need it.
    """
    priors = Perceptron(network.features, network.n_outputs, (PRIOR_UNITS,), relu=True)
    priors.initialise_uniformly(rng)
    weights = priors.blocks[-1].reshape(PRIOR_UNITS + 1, -1, heads)
    weights[:, 0] = 0
    weights[:] = PRIOR_UNITS**0.5 * size * (weights - weights.mean(2, keepdims=True))
    return priors


class HeadsPolicy(NumberedPolicy):
    """While exploring it follows one head of `network`, and otherwise the mean of those of `frozen_network`."""

    chooser: Heads

    def __init__(
        self, network: Network, frozen_network: Network, priors: Network, payoff: Payoff, rng: np.random.Generator
    ) -> None:
        super().__init__(network, frozen_network)
        n_actions = self.task.n_actions
        self.n_heads, self.priors = network.n_outputs // (1 + n_actions), priors
        self.chooser = Heads(
            encoder=network.features.encoder,
            forward=network.compiled,
            frozen_forward=frozen_network.compiled,
            prior=priors.compiled,
            payoff=payoff,
            is_warming_up=True,
            repeats=Repeats(longest=1),
            values=np.zeros((n_actions, self.n_heads + 1)),
            corrections=np.zeros(n_actions),
            rng=Stream.spawn(rng),
        )
        self._search: Search | None = None

    def search(self, storage: Storage, simulator: Simulator, is_training: bool, depth: int, widening: float) -> None:
        """Spends the budget. The next choice has its corrections, unless `forget_search` comes first."""
        self._search = self._search or Search(self.task, self.chooser, storage, widening)
        self._search.run(simulator._cursor, is_training, depth)

    def forget_search(self) -> None:
        self.chooser.corrections.fill(0)

    def with_priors(self, outputs: np.ndarray, priors: np.ndarray) -> np.ndarray:
        """[batch, 1 + actions, heads]"""
        return (outputs + priors).reshape(len(outputs), -1, self.n_heads)

    def expected_payoff(self, starts: np.ndarray, legal: np.ndarray, threshold: float) -> float:
        """The frozen policy's, over these first situations. It writes the threshold into their inputs."""
        payoff, slope = self.chooser.payoff, self.chooser.slope
        lead = payoff.write_starts(np.zeros(len(self.task.objectives)), threshold, slope, starts)
        outputs = self.networks[1].predict(starts).reshape(len(starts), -1, self.n_heads).mean(2)
        return payoff.mean_of(lead, slope, outputs[:, 0] + np.where(legal, outputs[:, 1:], -np.inf).max(1))
