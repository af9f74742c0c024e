"""What each command prints for people."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from ...core.output.tables import Table, counted, figure
from ..reports.terminal import errors, output, show

Result = dict[str, Any]


def show_where(out: str, page: str) -> None:
    output.print(f"\nReport:       {Path(out, page)}")
    output.print(f"TensorBoard:  {shlex.join([_tensorboard(), '--logdir', out])}")


def _tensorboard() -> str:
    """By its path if the environment is not activated, as after `make run`."""
    beside = Path(sys.executable).with_name("tensorboard")
    if shutil.which("tensorboard") or not beside.exists():
        return "tensorboard"
    return str(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)


def study(summary: Result) -> None:
    from ..reports.protocol import protocol_sentence
    from ..reports.sentences import adjustment_sentence, conclusion, levels_sentence, size_phrase
    from ..reports.tables import ranking_table

    size = f"{size_phrase(summary)}, n_exec = {summary['n_exec']}"
    output.print(f"\n{summary['environment']}, u = {summary['utility']}; {size}")
    output.print(f"{protocol_sentence(summary)}\n", soft_wrap=not output.is_terminal)
    show(ranking_table(summary, "terminal"))
    output.print(f"\n{levels_sentence(summary)}\n{conclusion(summary)}", soft_wrap=not output.is_terminal)
    for note in filter(None, [adjustment_sentence(summary), *summary["notes"]]):
        output.print(f"Note: {note}")
    failed = tuple(f"{failure['label']}, seed {failure['seed']}," for failure in summary["failures"])
    for line in summary["missing"]:
        if not line.startswith(failed):
            errors.print(f"Missing: {line}")
    show_where(summary["out"], "report.html")


def solution(found: Result) -> None:
    from ..decisions import wording

    for level in ("optimum", "random"):
        value, status, phrase = found[level], found["status"][level], wording.level_phrase(found, level)
        if value is None:
            output.print(f"{level:<9}{phrase}")
        elif status == "exact":
            output.print(f"{level:<9}{value:.11g}")
        else:
            how = f"proven to lie {phrase}" if status == "bounded" else "an estimate"
            output.print(f"{level:<9}{value:.6g}  ({how})")
    if found["threshold"] is not None:
        sentence = f"These are values of {found['criterion']}."
        if found["first_decision"] and found["mean"] is not None:
            mean = f"{found['mean']:.8g}" if found["status"]["mean"] == "exact" else f"about {figure(found['mean'])}"
            sentence += f" The policy's threshold is {found['threshold']:.10g}, and its mean utility {mean}."
        output.print(f"\n{sentence}")
    output.print(f"\n{wording.first_sentence(found)}\n")
    if found["first_decision"]:
        show(wording.options_table(found))
    for note in found["notes"]:
        output.print(f"Note: {note}")
    if found["out"]:
        output.print(f"\nReport:  {Path(found['out'], 'report.html')}")
        if found["first_decision"]:
            output.print(f"Policy:  {Path(found['out'], 'policy.csv')}")


def front(found: Result) -> None:
    from ..decisions.fronts.page import PAGE, coverage_sentence, policies_table

    show(policies_table(found))
    output.print(f"\n{coverage_sentence(found)}", soft_wrap=not output.is_terminal)
    if found["switches"]:
        values = ", ".join(f"{switch['value']:.6g}" for switch in found["switches"])
        output.print(f"The choice switches at {next(iter(found['vary']))} = {values}.")
    for note in found["notes"]:
        output.print(f"Note: {note}")
    output.print(f"\nChoose on:  {Path(found['out'], PAGE)}")


def table(found: Result) -> None:
    size = f"{counted(found['states'], 'state')} and {counted(found['rows'], 'row')}"
    output.print(f"{found['out']} has {size}, from {counted(found['steps'], 'step')}. These were tried least:\n")
    show(Table(["State", "Action", "Tries"], [list(pair.values()) for pair in found["thinnest"]]))
    output.print("\n" + "\n".join(found["notes"]), soft_wrap=not output.is_terminal)
    output.print(f"\nNext:  {found['command']}")


def verdicts(result: Result) -> None:
    from ..paper.reproduction import verdict_table

    show(verdict_table(result))
    if result["notice"]:
        output.print(f"\n{result['notice']}")
    output.print("\nThe report gives each verdict's numbers, its rule, and the choices that it rests on.")
    show_where(result["out"], "index.html")


def evaluation(result: Result) -> None:
    from ..reports.sentences import adjustment_sentence, levels_sentence
    from ..reports.tables import ADJUSTED, agents_table, is_ranked_by_risk, risk_columns, with_aims

    size = counted(result["episodes"], "fresh episode")
    output.print(f"{result['environment']}: {size} a seed, n_exec = {result['n_exec']}\n")
    columns = {"Agent": "label", "Mean utility": "mean_utility", "95% interval": "interval", "Score": "score"}
    if is_ranked_by_risk(result):
        columns = risk_columns(result) | {"Mean utility": "mean_utility"}
    elif result["ranked_by"] == "adjusted":
        columns = ADJUSTED | {"Raw utility": "mean_utility"}
    show(with_aims(agents_table(result["agents"], columns), result))
    output.print(f"\n{levels_sentence(result)}")
    for note in filter(None, [adjustment_sentence(result), *result["notes"]]):
        output.print(f"Note: {note}")


def exported(result: Result) -> None:
    output.print(f"Wrote {result['out']}: {result['agent']}, seed {result['seed']}, on {result['environment']}.")
    for title, ports in (("Input", result["inputs"]), ("Output", result["outputs"])):
        rows = [[port["name"], port["dtype"], ", ".join(map(str, port["shape"])), port["meaning"]] for port in ports]
        output.print()
        show(Table([title, "Type", "Shape", "Meaning"], rows))
    output.print(
        f"\nIt took the agent's action in {result['same']:,} of {result['situations']:,} situations from play."
    )
    if result["tied"]:
        output.print(f"In the other {result['tied']:,}, the two actions were tied to within rounding.")
    for note in result["notes"]:
        output.print(f"Note: {note}")


def checks(result: Result) -> None:
    output.print(f"Checking the {result['kind']} {result['spec']}")
    for check in result["checks"]:
        output.print(f"  {check['status']:<8}{check['name']}")
        for line in check["message"].splitlines():
            output.print(f"          {line}")
    for note in result["notes"]:
        output.print(f"Note: {note}")
    output.print("All checks passed." if result["passed"] else "Some checks failed.")


def grid(result: Result) -> None:
    from ..grid import grid_table
    from ..reports import overall
    from ..reports.protocol import protocol_lines

    for line in protocol_lines(result["studies"]):
        output.print(f"{line}\n")
    show(grid_table(result, "terminal"))
    if result["overall"]:
        output.print("\nOver all the problems: the interquartile mean of the runs' scores.\n")
        show(overall.table(result["overall"]))
        for note in result["overall"]["notes"]:
            output.print(f"Note: {note}")
    show_where(result["out"], "index.html")


def tuning(result: Result) -> None:
    rows = [
        [agent["spec"], agent["trials"], agent["default_utility"], agent["best_utility"]] for agent in result["agents"]
    ]
    show(Table(["Tuned agent", "Trials", "With defaults", "Best trial"], rows))
    measure = "adjusted utility" if result["ranked_by"] == "adjusted" else f"{result['criterion']} of the raw utility"
    output.print(f"\nTrials were judged by the {measure}, over their final episodes.")
    output.print("The best of many trials flatters itself. Compare the tuned agents on fresh seeds:\n")
    output.print(result["command"])
