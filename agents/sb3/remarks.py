"""What a study says of an `sb3` agent: how what it maximises differs from E[u(R)], and what may have held it back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...envs.dynamics.task import Task

LONG, SB3_GAMMA = 100, 0.99  # the horizon past which SB3's default holds, as it does for our own learners
LARGE_REWARD = 1000


@dataclass
class Findings:
    """Of its training so far."""

    chose_illegally: bool = False
    largest_reward: float = 0.0


def default_gamma(algorithm: str, plain: bool, task: Task) -> float:
    """The accrued return is already discounted by the study's discount. A plain reward is not."""
    if algorithm == "ARS":
        return 1.0
    if plain:
        return task.discount if task.discount < 1 else SB3_GAMMA
    return SB3_GAMMA if task.horizon > LONG else 1.0


def notes(options: Mapping[str, Any], task: Task, gamma: float, executions: bool) -> list[str]:
    found = []
    if options["plain"]:
        aim = "the expected sum of rewards" + (f", discounted by gamma={gamma:g}" if gamma < 1 else "")
        unaware = "" if task.utility.is_linear else " It knows nothing of the utility, or of any risk criterion."
        found.append(f"sees neither the timestep nor the accrued return, and maximises {aim}.{unaware}")
    if weight := options.get("ent_coef"):
        found.append(f"adds an entropy bonus to its objective (ent_coef={weight!r}).")
    if offset := options.get("alive_bonus_offset"):
        found.append(f"adds {offset:g} to its objective for each step (alive_bonus_offset).")
    if options["normalize"]:
        found.append("has its rewards scaled, and clipped at 10 standard deviations of the return (normalize=True).")
    if not executions and task.steps is None:
        found.append("learns from real steps alone, so it has less experience than agents that use executions.")
    return found


def cautions(
    options: Mapping[str, Any], gamma: float, model: Any, steps: int | None, findings: Findings
) -> dict[str, str]:
    found = {}
    if options["gamma"] is None and gamma < 1 and not options["plain"]:
        found["gamma"] = (
            f"discounts later utility by gamma={gamma}, its default past a horizon of {LONG}. So it maximises another "
            f"thing than E[u(R)]: what comes {LONG} steps later counts {gamma**LONG:.0%} as much. Give it gamma=1, "
            "which has no bias and learns more slowly; or any gamma, to choose for yourself."
        )
    if findings.chose_illegally:
        found["masks"] = (
            "is not shown which actions are legal. Where it chose an illegal one, the legal action with the nearest "
            "number was played. sb3(algorithm='MaskablePPO') is given the masks."
        )
    if findings.largest_reward > LARGE_REWARD and not options["normalize"] and options["algorithm"] != "ARS":
        found["scale"] = (
            f"was paid over {LARGE_REWARD:,} in one step, and SB3's defaults suit rewards near 1. It may learn far "
            "better with normalize=True."
        )
    wait = next(name for name in ("learning_starts", "n_steps", "n_delta") if name in options)
    is_too_short = steps is not None and wait != "n_delta" and steps < options[wait]
    if not model._n_updates and (model.num_timesteps or is_too_short):
        found["updates"] = (
            f"learns nothing, as its run ends before its first update. Train for longer, or lower {wait}="
            f"{options[wait]}."
        )
    return found
