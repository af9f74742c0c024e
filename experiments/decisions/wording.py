"""A solution in words, for the terminal and for the page."""

from typing import Any

from ...core.output.tables import Interval, Table, figure, figures_apart


def optimum_phrase(optimum: float, bounds: list[float] | None) -> str:
    if bounds is None:
        return f"about {figure(optimum)}"
    return figure(optimum) if bounds[0] == bounds[1] else "between {} and {}".format(*figures_apart(*bounds))


def level_phrase(solution: dict[str, Any], level: str) -> str:
    """Of the "optimum" or of "random": a figure, a range, or an estimate."""
    value, bounds = solution[level], solution["bounds" if level == "optimum" else "random_bounds"]
    return "unknown" if value is None and bounds is None else optimum_phrase(value, bounds)


def first_sentence(solution: dict[str, Any]) -> str:
    first = solution["first_decision"]
    if first is None:
        return "No first decision can be given"
    which = "" if first["chance"] == 1 else f" (the likeliest start, with a chance of {first['chance']:.3g})"
    return f"First decision, in state {first['state']}{which}: {first['action']}"


def options_table(solution: dict[str, Any]) -> Table:
    """What the best policy is worth after each first action."""
    options = solution["first_decision"]["options"]
    statuses = {option["status"] for option in options}
    rows = [
        [
            option["action"],
            Interval(*option["bounds"]) if option["status"] == "bounded" else option["value"],
            option["cost"],
        ]
        for option in options
    ]
    value = "Best value after it" + (", about" if "estimate" in statuses else "")
    return Table(["First action", value, "Cost of choosing it" + ("" if statuses == {"exact"} else ", about")], rows)
