"""`report`: write a study's report again, from what is there."""

from pathlib import Path

from ..core.errors import InputError, warn
from .execution import trade_off
from .execution.runner import Runner
from .reports.pages import require_reportable, write_report
from .reports.summary import Summary
from .studies.loading import read_record
from .studies.record import StudyRecord
from .studies.restoring import stored_blueprint, stored_environment


def rewrite_report(out: Path) -> Summary:
    """Nothing is played, except for a trade-off that has not been measured yet, as in a scorecard's study."""
    require_reportable(out)
    if record := read_record(out):
        _complete_trade_off(out, record)
    return write_report(out)


def _complete_trade_off(out: Path, record: StudyRecord) -> None:
    agents = {run.agent.label: run.agent for run in trade_off.unmeasured(out, record)}
    if not agents:
        return
    try:
        env = stored_environment(record, None, None)
        plans = {label: stored_blueprint(agent, env, []) for label, agent in agents.items()}
    except InputError as error:
        warn(f"The trade-off between mean and CVaR could not be measured. {error}")
    else:
        trade_off.measure(out, record, env, plans, Runner())
