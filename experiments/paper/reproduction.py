"""`reproduce`: rerun the paper's experiments, and judge each of its claims."""

import os
import shlex
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import InputError, unknown
from ...core.output.ownership import Files, Output, json_with_keys
from ...core.output.tables import Table
from ...trainers.storage import exclusive, read_json, stamped
from ..execution.jobs import open_runner
from ..output.figures import figure_files
from ..output.pages import png_url, render_page
from ..reports.pages import TEMPLATES
from ..reports.terminal import errors
from ..studies.folder import RECORD, file_names, fresh_folder, json_text, report_output, require_index
from . import bootstrap_experiments, comparisons
from .experiment import Lab

NAME = "verdicts.json"
INDEX = (NAME, "verdicts.csv", "verdicts.tex", "index.html")
QUICK = "This is a quick run, not the paper's full size. Its verdicts say little about the paper."
EXPERIMENTS: dict[str, Callable[[Lab], None]] = {
    "bts-evolution": bootstrap_experiments.evolution,
    "bts-runtime": bootstrap_experiments.runtime,
    "bts-bandit": bootstrap_experiments.bandit,
    "replicates": comparisons.replicates,
    "risk-seeking": comparisons.risk_seeking,
    "risk-averse": comparisons.risk_averse,
    "fishwood": comparisons.fishwood,
    "redeed": comparisons.redeed,
    "utilities": comparisons.utilities,
}


def reproduce(
    names: str | Sequence[str] = (),
    *,
    quick: bool = False,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
) -> dict[str, Any]:
    """Run the named experiments, by default all, and give what `verdicts.json` holds."""
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in set(names) - EXPERIMENTS.keys():
        raise unknown("experiment", name, EXPERIMENTS)
    with open_runner(jobs, cluster) as runner:
        folder = fresh_folder("reproduce-quick" if quick else "reproduce") if out is None else Path(out)
        read_json(folder / NAME)  # refuses a newer format
        index = require_index(folder, INDEX, ("quick", "experiments"))
        with exclusive(folder):
            verdicts = read_json(folder / NAME) or stamped({"quick": quick, "experiments": []})
            if verdicts["quick"] != quick:
                raise InputError(
                    f"{folder} holds a {'quick' if verdicts['quick'] else 'full'} run. Give another --out."
                )
            for name in names or EXPERIMENTS:
                _require_replaceable(folder / name)
            runner.require_access(folder)
            verdicts |= {"notice": QUICK if quick else None, "out": str(folder)}
            if not (folder / NAME).exists():
                index.write({NAME: json_text(verdicts)})  # marks the folder as ours
            found = {experiment["name"]: experiment for experiment in verdicts["experiments"]}
            for name in names or EXPERIMENTS:
                errors.print(f"Experiment {name}")
                found[name] = _conduct(name, Lab(folder / name, quick, runner))
                verdicts["experiments"] = [found[name] for name in EXPERIMENTS if name in found]
                verdicts["failures"] = [failure for experiment in found.values() for failure in experiment["failures"]]
                _write_index(index, verdicts)
    return verdicts


def _figures_output(out: Path) -> Output:
    """An experiment's own figures. Their names are known only once it has run."""

    def unrecorded() -> list[str]:
        experiments = (json_with_keys(out.parent / NAME, "experiments") or {}).get("experiments", [])
        pictures = [Path(path) for each in experiments if each["name"] == out.name for path in each["figures"]]
        return file_names((), [path.stem for path in pictures if not _is_in_report(out, path.stem)])

    return Output(out, "figures", unrecorded=unrecorded)


def _is_in_report(out: Path, stem: str) -> bool:
    """Whether the experiment shows a figure that the report of its study, in the same folder, has drawn already."""
    return (out / RECORD).exists() and f"{stem}.png" in report_output(out).names


def _require_replaceable(out: Path) -> None:
    _figures_output(out).require_replaceable()
    for record in [*out.glob(RECORD), *out.glob(f"*/{RECORD}")]:
        report_output(record.parent).require_replaceable()


def _conduct(name: str, lab: Lab) -> dict[str, Any]:
    started = time.perf_counter()
    EXPERIMENTS[name](lab)
    files: Files = {}
    for stem, drawing in lab.figures.items():
        if not _is_in_report(lab.out, stem):
            files |= figure_files(stem, drawing)
    _figures_output(lab.out).write(files)
    return {
        "name": name,
        "setting": lab.setting,
        "claims": lab.claims,
        "figures": [f"{name}/{stem}.png" for stem in lab.figures],
        "reports": [(study.out / "report.html").relative_to(lab.out.parent).as_posix() for study in lab.studies],
        "failures": [failure for study in lab.studies for failure in study.failures],
        "seconds": time.perf_counter() - started,
    }


def verdict_table(verdicts: dict[str, Any], evidence: bool = False) -> Table:
    columns = ["Experiment", "Claim", "Verdict", "With normalize=True", "Adjusted", "Both"]
    columns += ["Evidence", "Adjusted evidence", "Rule", "Rests on"]
    rows = []
    for experiment in verdicts["experiments"]:
        for claim in experiment["claims"]:
            normalized, adjusted = claim["normalized"] or {}, claim.get("adjusted") or {}
            words = [
                each.get("verdict", "") for each in (claim, normalized, adjusted, normalized.get("adjusted") or {})
            ]
            grounds = [claim["evidence"], adjusted.get("evidence", ""), claim["rule"], claim["rests_on"]]
            rows.append([experiment["name"], claim["claim"], *words, *grounds])
    width = len(columns) if evidence else 6
    return Table(columns[:width], [row[:width] for row in rows])


def _write_index(index: Output, verdicts: dict[str, Any]) -> None:
    experiments = verdicts["experiments"]
    figures = {}
    for experiment in experiments:
        paths = [index.folder / path for path in experiment["figures"]]
        figures[experiment["name"]] = [png_url(path.read_bytes()) for path in paths if path.exists()]
    names = [] if len(experiments) == len(EXPERIMENTS) else list(figures)
    command = shlex.join(["esrlab", "reproduce", *names, *["--quick"] * verdicts["quick"]])
    page = render_page(
        TEMPLATES / "index.html",
        experiments=experiments,
        figures=figures,
        notice=verdicts["notice"],
        command=command,
    )
    index.write(
        {
            NAME: json_text(verdicts),
            "verdicts.csv": verdict_table(verdicts, evidence=True).csv(),
            "verdicts.tex": verdict_table(verdicts).latex(),
            "index.html": page,
        }
    )
