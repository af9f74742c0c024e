"""Measures built-in agents on the suite, and merges their results into those that are shipped with the package.

    python benchmarks/scorecard.py esr-ppo "sb3(algorithm='PPO')"    run these; with none, all that are shipped
    python benchmarks/scorecard.py --from runs/scorecard --commit 1a2b3c4    take a finished scorecard's agents

Each agent is merged as it finishes, and the table in docs/scorecard.md is rewritten. The runs are kept in
runs/shipped/<commit>, so a stopped script goes on where it was, and never from the runs of other code.
"""

import argparse
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

from esrlab.agents.registry import BUILT_IN
from esrlab.core.output.files import replacing
from esrlab.core.specs import parse_spec
from esrlab.envs import InputError
from esrlab.experiments import scorecard
from esrlab.experiments.studies.folder import json_text
from esrlab.experiments.studies.study import folder_of_label
from esrlab.experiments.suite import shipped
from esrlab.experiments.suite.files import NAME
from esrlab.experiments.suite.problems import FULL, PROBES, SEEDS, chosen_problems
from esrlab.experiments.suite.tables import cell, rounded, rounded_interval

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/scorecard.md"
TABLE = re.compile(r"(?m)^\| Agent \| Overall \|.*\n(?:\|.*\n)*")


def table(entries: list[dict[str, Any]]) -> str:
    rows = [["Agent", "Overall", *(f"`{name}`" for name in PROBES), "Commit"], ["---"] * (len(PROBES) + 3)]
    for entry in entries:
        score, interval = entry["overall"]["score"], entry["overall"]["interval"]
        overall = "-" if score is None else f"{rounded(score)} {rounded_interval(interval)}"
        scores = [
            cell(entry["problems"][name]["result"]) if name in entry["problems"] else "not run" for name in PROBES
        ]
        rows.append([f"`{entry['label']}`", overall, *scores, entry["commit"]])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def merge(card: dict[str, Any], commit: str) -> None:
    """Its agents take the place of those with the same labels. With only some problems, they have no overall figure."""
    entries = {entry["label"]: entry for entry in shipped.read()}
    _require_default_settings(card)
    names = [problem["name"] for problem in card["problems"]]
    subset = [] if len(names) == len(PROBES) else [word for name in names for word in ("--problem", name)]
    for agent in card["agents"]:
        label, spec = agent["label"], agent["spec"]
        if spec is None or parse_spec(spec).name not in BUILT_IN:
            print(f"Left out {label}: it is not a built-in agent.")
        elif any(failure["label"] == label for failure in card["failures"]):
            print(f"Left out {label}: a run failed. See {card['out']}.")
        else:
            given = spec if spec == label else f"{spec} as {label}"
            command = shlex.join(["esrlab", "scorecard", *subset, "--agent", given])
            entries[label] = shipped.entry_of(card, label, commit, command)
            if subset:
                entries[label]["overall"] = {"score": None, "interval": None}
            print(f"Merged {label}: {rounded(entries[label]['overall']['score'])} overall.")
    ranked = sorted(
        entries.values(), key=lambda entry: (entry["overall"]["score"] is None, -(entry["overall"]["score"] or 0))
    )
    page = TABLE.sub(lambda _: table(ranked), PAGE.read_text("utf-8"))
    for path, text in {shipped.FILE: _compact(json_text({"agents": ranked})), PAGE: page}.items():
        with replacing(path) as file:
            file.write(text.encode())


def _require_default_settings(card: dict[str, Any]) -> None:
    wanted = {each.name: (each.steps, each.eval_episodes(SEEDS)) for each in chosen_problems([], FULL)}
    found = {each["name"]: (each["steps"], each["eval_episodes"]) for each in card["problems"]}
    if not found or not found.items() <= wanted.items() or (card["seeds"], card["n_exec"]) != (SEEDS, None):
        raise InputError(f"{card['out']} is not a finished scorecard with today's default settings.")


def _compact(text: str) -> str:
    """With each list of numbers on one line."""
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text)


def _git(*words: str) -> str:
    return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, text=True, check=True).stdout.strip()


def _present_commit() -> str:
    source = ["core", "envs", "agents", "trainers", "experiments", f":!*/{shipped.FILE.name}"]
    if _git("status", "--porcelain", "--", *source):
        raise InputError("The source has uncommitted changes, so no commit would regenerate the results. Commit them.")
    return _git("rev-parse", "--short", "HEAD")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("agents", nargs="*", metavar="SPEC")
    parser.add_argument("--from", dest="folder", type=Path, help="a scorecard's folder, in place of running")
    parser.add_argument("--commit", help="at which that scorecard was run")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--cluster")
    given = parser.parse_args()
    if bool(given.folder) != bool(given.commit) or (given.folder and given.agents):
        parser.error("give agents to run, or else both --from and --commit")
    if given.folder:
        return merge(json.loads((given.folder / NAME).read_bytes()), given.commit)
    commit, failed = _present_commit(), False
    for spec in given.agents or [shlex.split(entry["command"])[-1] for entry in shipped.read()]:
        out = ROOT / "runs/shipped" / commit / folder_of_label(spec)
        card = scorecard(spec, out=out, jobs=given.jobs, cluster=given.cluster)
        merge(card, commit)
        failed |= bool(card["failures"])
    sys.exit(failed)


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
