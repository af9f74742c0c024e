"""The built-in problems."""

from .bandit import Bandit
from .betting import Betting
from .fair_taxi import FairTaxi
from .fishwood import Fishwood
from .problem import Problem
from .random_momdp import RandomMomdp
from .redeed import Redeed
from .space_traders import SpaceTraders
from .stocks import Stocks

PROBLEMS: dict[str, type[Problem]] = {
    cls.name: cls for cls in (Fishwood, Stocks, Redeed, RandomMomdp, Bandit, Betting, SpaceTraders, FairTaxi)
}
