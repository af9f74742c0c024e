"""The colour and the dashes of each agent, the same in every figure."""

from collections.abc import Sequence
from typing import Any

# Okabe and Ito's colour-blind-safe palette, then some of Paul Tol's.
_OWN_COLOUR = {
    "nlu-mcts": "#0072B2",
    "dmcts": "#D55E00",
    "eupg": "#009E73",
    "c51": "#CC79A7",
    "graph-mcts": "#332288",
    "esr-c51": "#E69F00",
    "mocac": "#56B4E9",
    "esr-ppo": "#B22222",
    "esr-sac": "#00727A",
    "qr-dqn": "#AA4499",
    "deep-dmcts": "#E7298A",
    "cvar-pg": "#8C613C",
    "capped-ppo": "#555555",
    "random": "#999933",
}
_SPARE_COLOURS = ("#882255", "#44AA99", "#DDAA33", "#6699CC", "#117733", "#000000")
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))


def styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A built-in agent has one colour everywhere, and its variant is dashed. Many variants take spare colours."""
    names = [label.partition("(")[0] for label in labels]
    found: dict[str, dict[str, Any]] = {}
    spare = 0
    for i, (label, name) in enumerate(zip(labels, names)):
        earlier = names[:i].count(name)
        if name in _OWN_COLOUR and (earlier == 0 or names.count(name) == 2):
            found[label] = {"color": _OWN_COLOUR[name], "linestyle": _DASHES[earlier]}
        else:
            lap, colour = divmod(spare, len(_SPARE_COLOURS))
            found[label] = {"color": _SPARE_COLOURS[colour], "linestyle": _DASHES[lap % len(_DASHES)]}
            spare += 1
    return found
