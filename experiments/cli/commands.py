"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from typer import Argument, Option

from ...core.errors import InputError
from ...core.machine import collect_less_often
from .answering import answer
from .arguments import (
    Agents,
    Bins,
    Cluster,
    Criterion,
    Discount,
    Env,
    Episodes,
    EvalEpisodes,
    Evaluations,
    Folder,
    Horizon,
    Jobs,
    Json,
    NExec,
    Out,
    Seconds,
    Steps,
    Tolerance,
    Unaided,
    Utility,
)
from .scorecard import scorecard

app = typer.Typer(
    help="Compare agents that maximise the expected utility of a single episode's return.",
    epilog="Start with: esrlab compare fishwood",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"esrlab {metadata.version('esrlab')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def compare(
    env: Env,
    agent: Agents = None,
    utility: Utility = None,
    horizon: Horizon = None,
    discount: Discount = 1.0,
    episodes: Episodes = None,
    steps: Steps = None,
    seconds: Seconds = None,
    evaluations: Evaluations = None,
    eval_episodes: EvalEpisodes = None,
    n_exec: NExec = None,
    bins: Bins = None,
    criterion: Criterion = "mean",
    unaided: Unaided = False,
    optimum: Annotated[float | None, Option(metavar="V", help="The criterion's known optimum, for scores.")] = None,
    seeds: Annotated[int, Option(metavar="N", help="Run seeds 0 to N - 1.")] = 5,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    save: Annotated[
        str, Option(metavar="WHEN", help="Keep trained agents: auto (up to 100 MB), always, never.")
    ] = "auto",
    checkpoint_every: Annotated[float, Option(metavar="SECONDS", help="Least time between checkpoints.")] = 10.0,
    as_json: Json = False,
) -> None:
    """Compare agents head to head, under one budget."""
    from .. import comparison
    from . import printing

    answer(
        lambda: comparison.compare(
            env,
            agent,
            utility=utility,
            horizon=horizon,
            discount=discount,
            episodes=episodes,
            n_exec=n_exec,
            seeds=seeds,
            jobs=jobs,
            out=out,
            cluster=cluster,
            save=cast(Any, save),
            checkpoint_every=checkpoint_every,
            bins=bins,
            criterion=criterion,
            steps=cast(Any, steps),
            seconds=seconds,
            evaluations=evaluations,
            eval_episodes=eval_episodes,
            unaided=unaided,
            optimum=optimum,
        ),
        printing.study,
        as_json,
        resumes=True,
    )


app.command()(scorecard)


@app.command()
def solve(
    env: Env,
    utility: Utility = None,
    horizon: Horizon = None,
    discount: Discount = 1.0,
    criterion: Criterion = "mean",
    tolerance: Tolerance = 0.01,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write policy.csv, distribution.csv and report.html here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the best policy: exactly, or within proven bounds."""
    from ... import envs
    from . import printing

    def work() -> dict[str, Any]:
        problem = envs.make(env, utility, horizon, discount)
        found = envs.solve(problem, criterion=criterion, tolerance=tolerance, out=out).as_dict()
        return found | {"notes": [*problem.source.notes, *found["notes"]], "out": out and str(out)}

    answer(work, printing.solution, as_json)


@app.command()
def front(
    env: Env,
    utility: Annotated[
        str | None, Option(metavar="U", help="An expression with parameters, such as 'r[0] ^ k'.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="A parameter's range; up to three. With none, every rising utility."),
    ] = None,
    horizon: Horizon = None,
    discount: Discount = 1.0,
    tolerance: Tolerance = 0.01,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write. By default a new folder in runs/.")] = None,
    as_json: Json = False,
) -> None:
    """Find a few policies to choose from, for an unknown utility."""
    from ..decisions import choosing
    from . import printing

    answer(
        lambda: choosing.front(
            env, utility=utility, vary=vary, horizon=horizon, discount=discount, tolerance=tolerance, out=out
        ),
        printing.front,
        as_json,
    )


@app.command()
def tabulate(
    env: Env,
    out: Annotated[Path, Option(metavar="FILE.csv", help="Where to write the table.")],
    horizon: Horizon = None,
    steps: Annotated[int, Option(metavar="N", help="Steps to explore.")] = 200_000,
    bins: Bins = None,
    as_json: Json = False,
) -> None:
    """Estimate an environment's table, for solve and front."""
    from ..decisions import tabulation
    from . import printing

    answer(lambda: tabulation.tabulate(env, out=out, horizon=horizon, steps=steps, bins=bins), printing.table, as_json)


@app.command("list")
def list_(as_json: Json = False) -> None:
    """List the problems, agents and experiments."""
    from . import listing

    answer(listing.catalogue, listing.show, as_json)


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME", help="Experiments from `esrlab list`. By default all nine.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="A small version, in about two minutes.")] = False,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Rerun the paper's experiments, and judge each claim."""
    from ..paper import reproduction
    from . import printing

    answer(
        lambda: reproduction.reproduce(names or [], quick=quick, jobs=jobs, out=out, cluster=cluster),
        printing.verdicts,
        as_json,
        resumes=True,
    )


@app.command()
def report(out: Folder, as_json: Json = False) -> None:
    """Write a study's report again, from what is there."""
    from .. import reporting
    from . import printing

    answer(lambda: reporting.rewrite_report(out), printing.study, as_json, failures_count=False)


@app.command()
def evaluate(
    out: Folder,
    episodes: Annotated[int, Option(metavar="N", help="Fresh episodes for each saved agent.")] = 1000,
    n_exec: Annotated[
        int | None,
        Option(metavar="N", help="Executions before each step. By default the study's; 0 stops planners searching."),
    ] = None,
    criterion: Annotated[
        str | None,
        Option(metavar="C", help="Judge by mean, cvar(0.2), mean-cvar(0.2) or quantile(0.2). By default the study's."),
    ] = None,
    aim: Annotated[
        str | None,
        Option(metavar="C", help="Aim deep-dmcts and its like at another cvar(0.5), or mean, and judge by that."),
    ] = None,
    save_to: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep the result and the episodes there. By default nothing is written."),
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Play fresh episodes with a study's saved agents."""
    from .. import evaluation
    from . import printing

    answer(
        lambda: evaluation.evaluate(
            out, episodes=episodes, n_exec=n_exec, jobs=jobs, criterion=criterion, aim=aim, save_to=save_to
        ),
        printing.evaluation,
        as_json,
    )


@app.command()
def export(
    study: Folder,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write: policy.onnx, or policy.pt2 for torch.export.")],
    agent: Annotated[str | None, Option(metavar="LABEL", help="Needed if the study has several agents.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The run whose agent to write.")] = 0,
    aim: Annotated[
        str | None, Option(metavar="C", help="First aim deep-dmcts or its like at another cvar(0.5), or mean.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a trained learner as a file that runs without esrlab."""
    from .. import exporting
    from . import printing

    answer(lambda: exporting.export(study, agent, seed, out=out, aim=aim), printing.exported, as_json)


@app.command()
def check(
    spec: Annotated[str, Argument(metavar="SPEC", help="An agent or an environment.")],
    utility: Utility = None,
    horizon: Horizon = None,
    as_json: Json = False,
) -> None:
    """Test an agent or an environment, and say what to change."""
    from .. import checking
    from . import printing

    answer(lambda: checking.check(spec, utility, horizon), printing.checks, as_json)


@app.command()
def run(
    file: Annotated[Path, Argument(metavar="FILE", help="A study file, in TOML.")],
    jobs: Jobs = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default the file's `out`, else runs/<its name> beside it.")
    ] = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Run a study, or a grid of studies, from a file."""
    from .. import grid
    from . import printing

    answer(lambda: grid.run(file, jobs=jobs, out=out, cluster=cluster), printing.grid, as_json, resumes=True)


@app.command()
def tune(
    env: Env,
    agent: Agents = None,
    trials: Annotated[int, Option(metavar="N", help="Trials for each agent; the first is its defaults.")] = 20,
    utility: Utility = None,
    horizon: Horizon = None,
    discount: Discount = 1.0,
    episodes: Episodes = None,
    steps: Steps = None,
    seconds: Seconds = None,
    evaluations: Evaluations = None,
    eval_episodes: EvalEpisodes = None,
    n_exec: NExec = None,
    bins: Bins = None,
    criterion: Criterion = "mean",
    unaided: Unaided = False,
    seeds: Annotated[int, Option(metavar="N", help="Runs in each trial, on seeds that no comparison uses.")] = 5,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Search agents' options, with equal trials for all."""
    from .. import tuning
    from . import printing

    answer(
        lambda: tuning.tune(
            env,
            agent,
            trials=trials,
            utility=utility,
            horizon=horizon,
            discount=discount,
            episodes=episodes,
            n_exec=n_exec,
            seeds=seeds,
            jobs=jobs,
            out=out,
            cluster=cluster,
            bins=bins,
            criterion=criterion,
            steps=cast(Any, steps),
            seconds=seconds,
            evaluations=evaluations,
            eval_episodes=eval_episodes,
            unaided=unaided,
        ),
        printing.tuning,
        as_json,
        resumes=True,
    )


def main() -> None:
    collect_less_often()
    atexit.register(gc.freeze)  # or the exit would spend most of a second collecting torch's and Numba's objects
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # the terminal may lack a sign that the user typed
    try:
        app(prog_name="esrlab")
    except InputError as error:  # from an import
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
