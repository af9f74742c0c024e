"""What is asked of the utility's distribution. Each criterion is a class, and `CRITERIA` lists them.

A risk criterion has a threshold b. Once b is fixed, the best policy maximises an ordinary expected utility,
E[payoff(u, b)], so agents and the solver can work on that. A new criterion needs a class here, a place in `spec.py`,
and a search over b in `envs/solver/criteria.py`.
"""

from .base import MEAN, Criterion, Mean, RiskCriterion
from .cvar import Cvar, MeanCvar
from .quantile import Quantile
from .spec import CRITERIA, parse_criterion

__all__ = ["CRITERIA", "MEAN", "Criterion", "Cvar", "Mean", "MeanCvar", "Quantile", "RiskCriterion", "parse_criterion"]
