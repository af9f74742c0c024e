"""C51 on the right objective: it learns the distribution of the whole episode's utility.

- Network: a logit for each action and atom, from the observation, the timestep and the accrued return.
- Acting: epsilon-greedy on each distribution's mean.
- Target: the rewards of the next n steps + gamma^n * Z_target(s_n, a*), projected onto the atoms.
- Loss: the cross-entropy. `C51.update` computes both.

On short episodes every reward is 0 but the last, which is u(R), so the distribution's mean is E[u(R)]. Over hundreds of
steps that would leave the actions' values closer together than their errors, and errors would pile up from step to
step. So there the utility is paid as increments, later rewards are discounted, and targets look further ahead.
"""

from ...core.options import option
from .c51 import C51
from .parts.experience import Replay
from .parts.policies import EpsilonGreedy


class EsrC51(C51):
    """Distributional Q-learning on the utility of the whole episode."""

    lr = 1e-3
    epsilon = 0.1
    gamma: float | None = option(
        None, "Discount of later gains. 1 has no bias. By default 0.99 past a horizon of 100.", above=0, most=1
    )
    lookahead: int | None = option(
        None, "Steps before a target bootstraps. By default 1 for every 50 of the horizon, up to 10.", least=1
    )

    # Network

    sees_accrued = True

    # Acting

    def new_policy(self) -> EpsilonGreedy:
        """The target network carries less gradient noise, so it takes the steps that do not explore."""
        return EpsilonGreedy(self.online, self.epsilon, self.rng, atoms=self.atoms, greedy_network=self.target)

    def explores_for_real(self) -> bool:
        return self.training and not self._has_budget  # a mistake in simulation is free

    # Target

    def new_replay(self) -> Replay:
        gamma = self.gamma_or_default(self.gamma)
        return Replay(self.features, self.replay, self.rng, "increments" if gamma < 1 else "final", gamma)

    def steps_ahead(self) -> int:
        return self._lookahead_or_default(self.lookahead)

    def move_target(self) -> None:
        """It is a moving average of the online network."""
        self.target.follow(self.online, 1 / min(self.gradient_steps + 1, self.target_every))

    def _report_notes(self) -> list[str]:
        return []
