"""`tabulate`: estimate an environment's table by exploring it, and write that as an ordinary CSV file."""

import os
import shlex
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

from ...core.errors import InputError, require_count
from ...core.output.ownership import Output
from ...core.output.tables import Table, counted
from ...core.seeding import borrowed_globals
from ...core.usercode import blamed
from ...core.waiting import Effort, waiting
from ...envs import make
from ...envs.solver.policy.rules import action_name
from .explorer import Explorer, Tallies

SEEN = "times seen"  # a column of text, by which a file is known as ours where the folder has no record of it
SHOWN = 5


def tabulate(
    env: Any,
    *,
    out: str | os.PathLike[str],
    horizon: int | None = None,
    steps: int = 200_000,
    bins: int | None = None,
) -> dict[str, Any]:
    """Play that many steps, write the table to `out`, and say how good it is."""
    path, steps = Path(out), require_count("--steps", steps, most=20_000_000)
    output = _output(path)
    output.require_replaceable()
    problem = make(env, "r[0]", horizon, bins=bins)
    task, cautions = problem.grid, problem.source.verify(problem.task, False, Effort())
    with (
        waiting(f"Exploring {problem.name}") as say,
        borrowed_globals(0),
        blamed(f"Exploring {problem.name}"),
        closing(problem.open(0, 0, task)) as world,
    ):
        explorer = Explorer(world)
        for stop in [*range(5000, steps, 5000), steps]:
            explorer.run(stop)
            say(f"{stop:,} of {steps:,} steps, {len(explorer.names):,} states")
            _require_a_table(problem.name, explorer, stop == steps)
    seen, rows = explorer.tallies(), explorer.model.arms.rows
    pairs = [(name, arm) for name, arms in zip(explorer.names, explorer.arms) for arm in arms.tolist()]
    tries: list[dict[str, Any]] = [
        {"state": s, "action": action_name(task, rows["action"][a]), "tries": int(rows["count"][a])} for s, a in pairs
    ]
    by_arm = {arm: pair for (_, arm), pair in zip(pairs, tries)}
    table = _table(explorer, seen, by_arm)
    output.write({path.name: table.csv()})
    result: dict[str, Any] = {
        "environment": problem.name,
        "out": str(path),
        "horizon": task.horizon,
        "steps": steps,
        "episodes": explorer.episodes,
        "states": len(explorer.names),
        "rows": len(table.rows),
        "thinnest": sorted((pair for pair in tries if pair["tries"]), key=lambda pair: pair["tries"])[:SHOWN],
        "untried": [{"state": pair["state"], "action": pair["action"]} for pair in tries if not pair["tries"]],
        "command": shlex.join(["esrlab", "front" if len(task.objectives) > 1 else "solve", str(path)]),
        "cautions": list((cautions | world.cautions).values()),
    }
    result["command"] += f" --horizon {task.horizon}"
    return result | {"notes": [*problem.source.notes, *_notes(result, _averaged(explorer, seen))]}


def _output(path: Path) -> Output:
    if path.suffix.lower() != ".csv":
        raise InputError(f"--out must name a .csv file; got {path}.")

    def unrecorded() -> list[str]:
        if not path.is_file():
            return []
        with path.open("rb") as file:
            header = file.readline(100_000).rstrip()
        is_ours = header.startswith(b"state,action,next_state,probability,") and header.endswith(f",{SEEN}".encode())
        return [path.name] if is_ours else []

    return Output(path.parent, f"table {path.name}", [path.name], unrecorded)


def _averaged(explorer: Explorer, seen: Tallies) -> float:
    """The share of steps whose reward is a mean of several, as an action with very many outcomes has them."""
    return (
        sum(int(n) for n, reward in zip(seen.counts, seen.rewards) if reward.tobytes() not in explorer.rewards)
        / explorer.steps
    )


def _require_a_table(name: str, explorer: Explorer, is_last: bool) -> None:
    states, steps = len(explorer.names), explorer.steps
    if states > steps / 2 and (is_last or steps >= 50_000 or explorer.task.layout.real.any()):
        raise InputError(
            f"The observations of {name} do not repeat: {steps:,} steps met {states:,} different ones. Round them in "
            "a wrapper, or raise --steps if they are just many; or train a learner, with `esrlab compare`."
        )
    if len(explorer.rewards) > max(100, steps / 2) or (is_last and _averaged(explorer, explorer.tallies()) > 0.05):
        raise InputError(f"The rewards of {name} do not repeat, so no table can list them. Round them in a wrapper.")
    if cause := explorer.hidden_cause():
        raise InputError(
            f"The observation of {name} is not its state: what follows an action also depends on {cause}. Add what "
            "is missing to the observation; for the timestep, Gymnasium has the wrapper TimeAwareObservation."
        )


def _table(explorer: Explorer, seen: Tallies, by_arm: dict[int, dict[str, Any]]) -> Table:
    names, objectives = [*explorer.names, "end" + "." * ("end" in explorer.names)], explorer.task.objectives
    tried = {by_arm[arm]["state"] for arm in seen.arms.tolist()}
    starts = {names[state]: count for state, count in explorer.starts.items() if names[state] in tried}
    total, rows = sum(starts.values()), []
    for name, count in starts.items() if len(starts) > 1 else ():
        rows.append(["", "", name, count / total, *[""] * len(objectives), f"{count} of {total}"])
    counts: dict[tuple[int, int, tuple[float, ...]], int] = Counter()
    for arm, following, reward, count in zip(*(column.tolist() for column in seen)):
        counts[arm, following, tuple(reward)] += count
    for (arm, following, reward), count in sorted(counts.items()):
        state, action, tries = by_arm[arm].values()
        numbers = [int(x) if x.is_integer() and abs(x) < 1e15 else x for x in (count / tries, *reward)]
        rows.append([state, action, names[following], *numbers, f"{count} of {tries}"])
    return Table(["state", "action", "next_state", "probability", *objectives, SEEN], rows)


def _notes(result: dict[str, Any], averaged: float) -> list[str]:
    least, untried = result["thinnest"][0]["tries"], result["untried"]
    notes = [
        f"The table is an estimate. Its thinnest rows rest on {counted(least, 'step')}, so an outcome there with a "
        f"chance under {min(1, 3 / least):.2g} may be missing. A policy solved from it tends to look better than it is."
    ]
    if untried:
        some = "; ".join(f"{pair['action']} in state {pair['state']}" for pair in untried[:SHOWN])
        notes.append(
            f"Never tried, and so left out as if illegal: {counted(len(untried), 'action')} ({some}"
            f"{'; ...' * (len(untried) > SHOWN)}). A state with none left ends the episode. Raise --steps."
        )
    else:
        notes.append("Every action was tried in every state that was met.")
    if averaged:
        notes.append(f"In {averaged:.1%} of the steps, similar rewards were averaged into one row.")
    return notes
