"""`run`: a study, or a grid of studies, from a file, with one table across them."""

import contextlib
import os
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.output.ownership import Files, Output
from ..core.output.tables import Table
from ..core.specs import parse_spec
from ..core.usercode import digest
from ..trainers.budget import Budget
from ..trainers.migrations import make_for
from ..trainers.storage import exclusive, read_json, stamped
from .execution.conduct import conduct
from .execution.jobs import open_runner
from .output.figures import figure_files
from .output.pages import png_url, render_page
from .reports import overall
from .reports.pages import TEMPLATES
from .reports.protocol import is_evaluated, protocol_lines
from .reports.tables import View, agents_table, every_column, files_with_protocol, is_ranked_by_risk, ranked_rows
from .reports.terminal import errors
from .studies.extending import extension_of
from .studies.file import AXES, StudyFile, read_study_file
from .studies.folder import RECORD, file_names, json_text, report_output, require_index, require_own_or_empty, safe_name
from .studies.loading import read_record, study_was_begun_earlier
from .studies.study import Study, design

NAME = "grid.json"
INDEX = (NAME, "index.html", *file_names(("grid", "overall"), ("profiles",)))


def run(
    file: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
) -> dict[str, Any]:
    """Run a study file, and give what `grid.json` holds. Paths in the file are relative to it."""
    path = Path(file)
    plan = read_study_file(path)
    folder = Path(out) if out is not None else path.parent / plan.shared.get("out", f"runs/{path.stem}")
    with open_runner(plan.shared.get("jobs") if jobs is None else jobs, cluster) as runner:
        cells = {_cell_folder(cell): _design(path, plan, cell, folder) for cell in plan.cells}  # before any runs
        read_json(folder / NAME)  # refuses a newer format
        index = require_index(folder, INDEX, ("studies", "failures"))
        with exclusive(folder):
            for name, study in cells.items():
                require_own_or_empty(folder / name, RECORD)
                if stored := read_record(folder / name):
                    extension_of(stored, study, folder / name)  # refuses any other change
                report_output(folder / name).require_replaceable()
            grid = stamped({"out": str(folder), "studies": [], "failures": [], "cautions": []})
            if not (folder / NAME).exists():
                index.write({NAME: json_text(grid)})  # marks the folder as ours
            for number, (name, study) in enumerate(cells.items(), 1):
                setting = f"{study.env.name}, u = {study.env.task.utility.text}, n_exec = {study.n_exec}"
                errors.print(f"Study {number} of {len(cells)}: {setting}")
                summary = conduct(study, folder / name, runner)
                grid["studies"].append(summary | {"folder": name})
                grid["failures"] += summary["failures"]
                grid["cautions"] += [f"{setting}: {caution}" for caution in summary["cautions"]]
                _write_index(index, path.name, grid, is_last=number == len(cells))
    return grid


def _write_index(index: Output, title: str, grid: dict[str, Any], is_last: bool) -> None:
    ranking = grid["overall"] = overall.rank(grid["studies"]) if is_last else None
    shared = grid["studies"][0]  # they all have one budget and protocol
    files: Files = {NAME: json_text(grid), **files_with_protocol("grid", grid_table(grid), shared)}
    figures = figure_files("profiles", overall.profiles(ranking)) if ranking else {}
    if ranking:
        files |= files_with_protocol("overall", overall.table(ranking), shared)
    files["index.html"] = render_page(
        TEMPLATES / "grid.html",
        title=title,
        table_of_all=grid_table(grid, "page"),
        protocol=protocol_lines(grid["studies"]),
        is_evaluated=is_evaluated(shared),
        ranking=ranking and overall.table(ranking),
        profiles=ranking and png_url(figures["profiles.png"]),
        **grid,
    )
    index.write(files | figures)


def _design(path: Path, plan: StudyFile, cell: dict[str, Any], folder: Path) -> Study:
    begun_earlier = study_was_begun_earlier(folder / _cell_folder(cell))
    given, seeds = plan.shared | cell, plan.shared.get("seeds", 5)
    further = {key: given[key] for key in ("unaided", "optimum", "save", "checkpoint_every") if key in given}
    try:
        budget = Budget.checked(*map(given.get, ("episodes", "steps", "seconds", "evaluations", "eval_episodes")))
        with contextlib.chdir(path.parent):
            env = make_for(
                begun_earlier,
                cell["environment"],
                cell.get("utility"),
                cell.get("horizon"),
                cell.get("discount", 1.0),
                cell.get("bins"),
            )
            return design(env, plan.agents, budget, cell.get("n_exec"), seeds, cell.get("criterion"), **further)
    except InputError as error:
        raise InputError(f"{path}, for {cell['environment']}: {error}") from None


def _cell_folder(cell: dict[str, Any]) -> str:
    """It depends on the cell alone, so that a grid can grow."""
    spec = parse_spec(cell["environment"])
    text = ",".join([str(spec), *(f"{axis}={cell[axis]}" for axis in AXES[1:] if axis in cell)])
    name = safe_name(text)
    return name if name == text and name.islower() else f"{name[:80]}-{digest(text)[:6]}"


def grid_table(grid: dict[str, Any], view: View = "file") -> Table:
    found = grid["studies"]
    titles = {
        "environment": "Environment",
        "utility": "Utility",
        "horizon": "Horizon",
        "discount": "Discount",
        "n_exec": "n_exec",
        "bins": "Bins",
        "criterion": "Criterion",
    }
    has_risk = any(map(is_ranked_by_risk, found))
    axes = [
        axis
        for axis in AXES
        if axis not in ("horizon", "discount", "bins", "criterion")
        or len({study[axis] for study in found}) > 1
        or (axis == "criterion" and has_risk)
    ]
    columns = {titles[axis]: axis for axis in axes} | every_column(found, with_training=view == "file")
    return agents_table([study | agent for study in found for agent in ranked_rows(study)], columns)
