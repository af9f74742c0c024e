"""C51 on the right objective: it sees the accrued return, and learns the distribution of the episode's utility.

Every step gains 0 but the last, which gains u(R). The mean of that distribution is E[u(R)].
"""

from .c51 import C51


class EsrC51(C51):
    """Distributional Q-learning on the utility of the whole episode."""

    stepwise = False

    lr = 1e-3
    epsilon = 0.1

    def explores_for_real(self) -> bool:
        return self.training and not self._simulates  # a mistake in simulation is free
