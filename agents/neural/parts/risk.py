"""The criteria that the risk-aware learners pursue."""

from ....core.errors import InputError
from ....envs.utility.criterion import Criterion, Cvar, Mean, MeanCvar


def weight_of_cvar(agent: str, criterion: Criterion) -> float:
    """The w for which the criterion is  w * CVaR + (1 - w) * mean.  Any other criterion is refused."""
    if isinstance(criterion, Cvar | MeanCvar):
        return criterion.weight
    if isinstance(criterion, Mean):
        return 0.0
    raise InputError(
        f"{agent} cannot pursue the criterion {criterion.title}. It takes mean, cvar and mean-cvar. Choose one of "
        "those, or give a threshold to an agent that is not risk-aware, such as esr-ppo."
    )
