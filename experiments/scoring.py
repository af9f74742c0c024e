"""`scorecard`: run agents over the suite, and score each between every problem's floor and its optimum."""

import os
import shlex
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..agents.registry import AgentLike
from ..core.errors import InputError, require_count
from ..core.options import Option
from ..core.output.ownership import Output
from ..trainers.run import Run
from ..trainers.storage import exclusive, read_json, stamped
from .execution.conduct import execute, prepare
from .execution.jobs import open_runner
from .execution.runner import Runner
from .reports.pages import write_report
from .reports.terminal import errors
from .studies.extending import extension_of
from .studies.folder import RECORD, fresh_folder, json_text, report_output, require_index, require_own_or_empty
from .studies.levels import MAX_SEEDS
from .studies.loading import read_record
from .studies.study import Study, agent_record, listed
from .suite.card import Card, filled_in
from .suite.entries import Section, sections_of
from .suite.files import NAME, NAMES, files_of
from .suite.problems import FULL, PROBES, QUICK, SEEDS, chosen_problems


def scorecard(
    agent: AgentLike | Iterable[AgentLike] | None = None,
    *,
    agents: Iterable[AgentLike] | None = None,
    problem: str | Iterable[str] | None = None,
    problems: Iterable[str] | None = None,
    n_exec: int | None = None,
    seeds: int = SEEDS,
    quick: bool = False,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
) -> dict[str, Any]:
    """Score agents on the suite, and give what `scorecard.json` holds. The keywords are `esrlab scorecard`'s options.

    An agent is a spec, an `Agent` class, or a (class, options) pair; `agents` and `problems` are other names for
    `agent` and `problem`. Bad input raises `InputError`. A run that fails does not: it is listed under "failures".
    """
    entrants = listed(agent) + listed(agents)
    if not entrants:
        raise InputError("Name the agent to score, such as --agent esr-ppo or --agent my.py:Mine.")
    n_exec = None if n_exec is None else require_count("--n-exec", n_exec, least=0)
    seeds = require_count("--seeds", seeds, most=MAX_SEEDS)
    quick = Option(False, kind=bool).checked("--quick", quick)
    folder = None if out is None else Path(out)
    with open_runner(jobs, cluster) as runner:
        chosen = chosen_problems(listed(problem) + listed(problems), QUICK if quick else FULL)
        sections = sections_of(chosen, entrants, n_exec, seeds, folder)
        if folder is None:
            folder = fresh_folder("scorecard", "quick-" * quick)
            errors.print(f"Writing to {folder}. To resume it later, add: --out {shlex.quote(str(folder))}")
        card = stamped({"quick": quick, "seeds": seeds, "n_exec": n_exec, "out": str(folder)})
        card["agents"] = _given(sections[0])
        card |= {"command": _command(card, [each.name for each in chosen]), "problems": [], "overall": []}
        index = _index(folder, quick)
        with exclusive(folder):
            studies = _studies(sections, folder)
            if not (folder / NAME).exists():
                index.write({NAME: json_text(card)})  # marks the folder as ours
            _finish(studies, runner)
            card = filled_in(card, sections, folder)
            index.write(files_of(card))
    return card


def _index(folder: Path, quick: bool) -> Output:
    stored = read_json(folder / NAME)  # refuses a newer format
    index = require_index(folder, NAMES, ("problems", "overall", "quick"))
    if stored and stored.get("quick", quick) != quick:
        kind, flag = ("a full", "leave out") if quick else ("a quick", "add")
        raise InputError(
            f"{folder} holds {kind} scorecard. Nothing was changed. Give another --out, or {flag} --quick."
        )
    return index


def _studies(sections: Sequence[Section], out: Path) -> dict[Path, Study]:
    """By folder, once it is known that every one of them can begin or go on."""
    studies = {out / each.folder_of(entry): entry.study for each in sections for entry in each.entries if entry.study}
    for folder, study in studies.items():
        require_own_or_empty(folder, RECORD)
        if stored := read_record(folder):
            extension_of(stored, study, folder)  # refuses any other change
    return studies


def _finish(studies: dict[Path, Study], runner: Runner) -> None:
    """All the problems' runs wait in one queue, the longest first, so that no worker is idle before the end."""
    runs: dict[str, list[Run]] = {}
    outdated = []
    with ExitStack() as locks:
        for folder, study in sorted(studies.items(), key=lambda pair: -(pair[1].budget.steps or 0)):
            locks.enter_context(exclusive(folder))
            for label, own in prepare(study, folder, runner).runs.items():
                runs.setdefault(label, []).extend(own)
                if report_output(folder).written() and not all(run.is_finished() for run in own):
                    outdated.append(folder)
        if runs:
            execute(runs, runner)
        for folder in outdated:  # reports take long to draw, so a study has one only if the user asked for it
            write_report(folder, runner.do_nearby)


def _given(section: Section) -> list[dict[str, Any]]:
    """Each agent's label and spec. The spec is None for a Python object that none can name."""
    agents = []
    for entry in section.entries:
        record = agent_record(entry.agent, section.problem.env)
        is_named = record.reference and all(each.reference for each in record.attachments.values())
        agents.append(
            {"label": record.label, "spec": record.spec if is_named else None, "is_labelled": record.is_labelled}
        )
    return agents


def _command(card: Card, problems: list[str]) -> str | None:
    """The one that repeats the scorecard."""
    if not all(agent["spec"] for agent in card["agents"]):
        return None
    words = ["esrlab", "scorecard"]
    for agent in card["agents"]:
        words += ["--agent", f"{agent['spec']} as {agent['label']}" if agent["is_labelled"] else agent["spec"]]
    for name in problems if problems != list(PROBES) else []:
        words += ["--problem", name]
    words += ["--n-exec", str(card["n_exec"])] * (card["n_exec"] is not None)
    words += ["--seeds", str(card["seeds"])] * (card["seeds"] != SEEDS)
    return shlex.join(words + ["--quick"] * card["quick"])
