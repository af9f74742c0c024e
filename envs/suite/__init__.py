"""The benchmark suite: problems that each probe one ability, and whose optima are known."""

from .base import Known, Policy, SuiteEnv
from .optima import known, reference
from .problems import SUITE_ENVS

__all__ = ["SUITE_ENVS", "Known", "Policy", "SuiteEnv", "known", "reference"]
