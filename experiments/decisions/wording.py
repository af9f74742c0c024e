"""A solution in words, for the terminal and for the page."""

from typing import Any

from ...core.output.tables import Interval, Table, figure, figures_apart


def optimum_phrase(optimum: float, bounds: list[float] | None) -> str:
    if bounds is None:
        return f"about {figure(optimum)}"
    return figure(optimum) if bounds[0] == bounds[1] else "between {} and {}".format(*figures_apart(*bounds))


def first_sentence(solution: dict[str, Any]) -> str:
    first = solution["first_decision"]
    which = "" if first["chance"] == 1 else f" (the likeliest start, with a chance of {first['chance']:.3g})"
    return f"First decision, in state {first['state']}{which}: {first['action']}"


def options_table(solution: dict[str, Any]) -> Table:
    """What the best policy is worth after each first action."""
    is_range = not solution["exact"] and solution["bounds"]
    rows = [
        [option["action"], Interval(*option["bounds"]) if is_range else option["value"], option["cost"]]
        for option in solution["first_decision"]["options"]
    ]
    return Table(
        ["First action", "Best value after it", "Cost of choosing it" + ("" if solution["exact"] else ", about")], rows
    )
