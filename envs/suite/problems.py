"""The suite's problems that have no table. The others are in `envs/problems/`."""

import gymnasium

from .american_put import AmericanPut
from .base import SuiteEnv
from .guarded_maze import GuardedMaze
from .mean_reversion import MeanReversion
from .recall import Recall
from .stake import Stake

SUITE_ENVS: dict[str, type[SuiteEnv]] = {
    cls.name: cls
    for cls in (
        GuardedMaze,
        MeanReversion,
        AmericanPut,
        Stake,
        Recall,
    )
}
GYMNASIUM_IDS = {f"esrlab/{name}-v0": name for name in SUITE_ENVS}


def register_suite() -> None:
    for gymnasium_id, name in GYMNASIUM_IDS.items():
        cls = SUITE_ENVS[name]
        gymnasium.register(gymnasium_id, f"{cls.__module__}:{cls.__name__}")
