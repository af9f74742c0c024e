"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Env = Annotated[
    str,
    Argument(
        metavar="ENV",
        help="A name from `esrlab list`, a Gymnasium id, file.py:Class, or a .csv, .xlsx or .npz table.",
    ),
]
Agents = Annotated[
    list[str] | None,
    Option(
        metavar="SPEC",
        help="name, name(option=value) or file.py:Class, and then 'as LABEL' if you like. Repeat it for each "
        "agent. By default nlu-mcts, dmcts, eupg and c51.",
    ),
]
Utility = Annotated[
    str | None, Option(metavar="U", help="A name, an expression such as 'min(fish, wood // 2)', or file.py:function.")
]
Horizon = Annotated[int | None, Option(metavar="H", help="Most steps in an episode. By default the environment's.")]
Discount = Annotated[float, Option(metavar="G", help="Discount of the return: above 0, at most 1.")]
Criterion = Annotated[
    str,
    Option(
        metavar="C",
        help="mean; cvar(0.2), the mean utility of the worst 20% of episodes; mean-cvar(0.2, weight=0.5), a weighted "
        "sum of those two; or quantile(0.2).",
    ),
]
Tolerance = Annotated[float, Option(metavar="T", help="How close to the optimum, as a share of (optimum - random).")]
Episodes = Annotated[
    int | None, Option(metavar="N", help="Real episodes in each run. By default 1000, unless there is another limit.")
]
Steps = Annotated[
    float | None,
    Option(metavar="N", help="Stop training at this many steps, real and simulated, such as 50000 or 1e6."),
]
Seconds = Annotated[
    float | None, Option(metavar="S", help="Stop training after this long, without compiling or evaluating.")
]
Evaluations = Annotated[
    int | None,
    Option(
        metavar="K",
        help="Frozen evaluations in each run; agents are ranked by the last. By default 10 with --steps or "
        "--seconds, else 0.",
    ),
]
EvalEpisodes = Annotated[
    int | None,
    Option(metavar="N", help="Episodes in the last evaluation. By default 1000, or enough for 100 in a risk's tail."),
]
Unaided = Annotated[bool, Option("--unaided", help="Give no agent the solver's threshold for a risk criterion.")]
NExec = Annotated[
    int | None,
    Option(metavar="N", help="Simulated executions before each real step. By default the environment's, else 2."),
]
Bins = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Points on each axis of a Box of actions, for agents that need a grid. By default 9 to 2.",
    ),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Runs at a time. By default one per core that may be used.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write; the same folder resumes. By default a new one in runs/.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else, on standard output.")]
Folder = Annotated[Path, Argument(metavar="OUT", help="A study's folder.")]
