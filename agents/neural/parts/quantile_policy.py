"""The policy head of a network that gives quantiles."""

import numpy as np

from ....core.native.streams import Argmax, Stream
from .compiled.quantiles import Preference, QuantileChooser
from .compiled.repeats import Repeats
from .network import Network
from .policies import EpsilonGreedy, NumberedPolicy


class QuantileGreedy(EpsilonGreedy):
    """Epsilon-greedy on a score of each action's quantiles, which `Preference` defines. It begins by warming up.

    A random action is repeated for a random number of steps, up to `longest_repeat` (Dabney et al., 2021).
    """

    def __init__(
        self,
        network: Network,
        greedy_network: Network,
        weights: np.ndarray,
        shortfall_weight: float,
        longest_repeat: int,
        rng: np.random.Generator,
    ) -> None:
        NumberedPolicy.__init__(self, network, greedy_network)
        self._require_outputs(self.task.n_actions * len(weights), "action and quantile")
        self.preference = Preference(
            weights=weights, shortfall_weight=shortfall_weight, scale=1.0, utility=self.task.utility.program
        )
        stream = Stream.spawn(rng)
        self.chooser = QuantileChooser(  # type: ignore[assignment]
            encoder=network.features.encoder,
            forward=network.compiled,
            greedy_forward=greedy_network.compiled,
            preference=self.preference,
            epsilon=1.0,
            is_warming_up=True,
            repeats=Repeats(longest=longest_repeat),
            rng=stream,
            best=Argmax(rng=stream),
        )

    def aim_at(self, level: float, scale: float) -> None:
        """An episode falls short where u(accrued) + scale * output is below `level`."""
        self.preference.level, self.preference.scale = level, scale

    def preferred(self, outputs: np.ndarray, legal: np.ndarray, accrued: np.ndarray) -> np.ndarray:
        """From [batch, actions * quantiles] to the best legal action's [batch, quantiles]."""
        picked = np.empty((len(outputs), len(self.preference.weights)), np.float32)
        self.preference.pick(outputs, legal, accrued, picked)
        return picked
