"""`export` writes a trained learner as a file that runs without esrlab, and checks it against the agent."""

import os
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ..agents.registry import Blueprint, built_in_name
from ..agents.search.planner import Planner
from ..core.errors import InputError, import_extra, require_count
from ..core.output.ownership import Output
from ..core.usercode import blamed
from ..envs.dynamics.world import World
from ..envs.utility.utility import UtilityLike
from ..trainers.loop import play
from .evaluation import cautions_of_loading, saved_run
from .execution.replaying import ready_to_play

if TYPE_CHECKING:  # these import torch
    from ..agents.neural.export.agreement import Agreement
    from ..agents.neural.export.policy import ExportedPolicy
    from ..agents.neural.parts.learner import Learner

FORMATS = {".onnx": "onnx", ".pt2": "torch.export"}
SITUATIONS = 1000
MANY_TIES = 0.01  # of the situations


def export(
    study: str | os.PathLike[str],
    agent: str | None = None,
    seed: int = 0,
    *,
    out: str | os.PathLike[str],
    aim: str | None = None,
    env: Any = None,
    utility: UtilityLike | None = None,
    classes: Any = None,
) -> dict[str, Any]:
    """Write the learner that a study's run saved to `out`, which ends in .onnx, or in .pt2 for torch.export.

    `agent` is its label, and may be left out if the study has one agent. The other keywords are `load_agent`'s.
    """
    path, seed = Path(out), require_count("--seed", seed, least=0)
    output, kind = Output(path.parent, f"policy {path.name}", [path.name]), _format_of(path)
    record, environment, run = saved_run(Path(study), agent, seed, env, utility, classes, aim, _require_learner)
    output.require_replaceable()

    with ready_to_play(environment, run, n_exec=0) as (loaded, world):
        description = {
            "esrlab": metadata.version("esrlab"),
            "agent": run.label,
            "seed": seed,
            "environment": record.environment,
            "utility": record.utility,
            "criterion": str(run.aim or environment.criterion),
        }
        try:
            policy, data, found = _checked_file(cast("Learner", loaded), world, kind, description)
        except InputError as error:
            raise InputError(f"{run.label} cannot be exported. {error}") from error

    output.write({path.name: data})
    return {
        "out": str(path),
        "format": kind,
        **description,
        **policy.described(),
        **found._asdict(),
        "notes": _notes(policy, record.settings.n_exec),
        "cautions": [*cautions_of_loading(environment, run), *_cautions(found)],
    }


def _format_of(path: Path) -> str:
    if path.suffix not in FORMATS:
        raise InputError(f"--out names a file that ends in .onnx, or in .pt2 for torch.export; got '{path}'.")
    if path.suffix == ".onnx":
        for module in ("onnx", "onnxruntime", "onnxscript"):
            import_extra(module, "onnx")
    return FORMATS[path.suffix]


def _require_learner(label: str, plan: Blueprint) -> None:
    names = {built_in_name(base) for base in plan.cls.__mro__}
    if issubclass(plan.cls, Planner):
        raise InputError(
            f"{label} is a planner: it has no network, and acts by searching. Use it from Python with load_agent. For "
            "a policy as a table, `esrlab solve ENV --out DIR` writes policy.csv; for a network, train deep-dmcts."
        )
    if "sb3" in names:
        raise InputError(
            f"{label} is a Stable-Baselines3 agent, which has its own ways to save and export. load_agent(...).model "
            "is its model, and load_agent(...).act makes that model's inputs for you. Or train esr-ppo."
        )
    if "policy" in names:
        raise InputError(f"{label} has no network. It follows a policy.csv, which any program can read as it is.")
    from ..agents.neural.parts.learner import Learner

    if not issubclass(plan.cls, Learner):
        raise InputError(
            f"{label} is not a Learner, and only the acting of those can be written to a file. Use it from Python "
            "with load_agent; or build it from the parts in docs/writing-a-learner.md."
        )


def _checked_file(
    agent: "Learner", world: World, kind: str, description: dict[str, Any]
) -> tuple["ExportedPolicy", bytes, "Agreement"]:
    from ..agents.neural.export import formats
    from ..agents.neural.export.agreement import agreement, inputs_of
    from ..agents.neural.export.policy import ExportedPolicy
    from ..agents.neural.export.recording import decisions_in_play

    with blamed("Copying its policy"):
        policy = ExportedPolicy(agent)
    with blamed("Playing it"):
        decisions = decisions_in_play(agent, policy, lambda player, number: play(player, world, number), SITUATIONS)
    if getattr(world, "masks_a_box", False) and agent.task.choices and not agent.task.factored:
        raise InputError(
            "It is not shown this environment's action mask: esrlab replaces its illegal choices, which the file could "
            "not. Train esr-ppo, which obeys the mask itself; or use load_agent, with task.env_action(action, mask)."
        )
    write = formats.as_onnx if kind == "onnx" else formats.as_torch
    file = write(policy, inputs_of(policy, decisions[:3]), description | policy.described())
    found = agreement(policy, file.run, decisions)
    if found.different:
        raise InputError(
            f"The file took another action than the agent in {found.different:,} of {found.situations:,} situations, "
            "so it was not written. That happens if a network draws random numbers in eval mode, keeps a state between "
            "calls or mixes the rows of a batch, or if an agent changes its policy in use. Use load_agent."
        )
    return policy, file.data, found


def _notes(policy: "ExportedPolicy", n_exec: int) -> list[str]:
    notes = []
    if any(port.name == "uniform" for port in policy.inputs):
        notes.append("This agent draws its action, in use too. Pass a new random number from [0, 1) as `uniform`.")
    if policy.omits_search and n_exec:
        notes.append("The file has the network without the search. `esrlab evaluate --n-exec 0` shows how that plays.")
    if policy.task.discount != 1:
        notes.append(f"`accrued` is discounted: at timestep t, add {policy.task.discount:.15g}^t times the reward.")
    return notes


def _cautions(found: "Agreement") -> Iterator[str]:
    if found.tied > MANY_TIES * found.situations:
        yield (
            f"In {found.tied:,} of {found.situations:,} situations the agent valued several actions alike, and the "
            "file took another of them. The file takes the first of equals, where an agent may draw one, so their "
            "returns may differ. More training usually tells the actions apart."
        )
