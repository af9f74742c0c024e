# For type checkers, which cannot see what loads on first use.
from ..core.options import option as option
from ..envs.dynamics.task import Situation as Situation
from ..envs.dynamics.task import Task as Task
from .interface import Agent as Agent
from .interface import Simulator as Simulator
from .neural.c51 import C51 as C51
from .neural.esr_c51 import EsrC51 as EsrC51
from .neural.esr_ppo import EsrPpo as EsrPpo
from .neural.eupg import Eupg as Eupg
from .neural.mocac import Mocac as Mocac
from .neural.networks.features import Features as Features
from .search.graph.graph_mcts import GraphMcts as GraphMcts
from .search.tree.dmcts import Dmcts as Dmcts
from .search.tree.nlu_mcts import NluMcts as NluMcts
