"""TensorBoard's HParams tab: a row for each run, with its agent's options and its final figures."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, metadata
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

from ..agents.registry import Blueprint
from ..envs import Environment
from .storage import plain

Row = dict[str, float | str]  # by column
COMMON_COLUMNS = ("agent", "seed", "aim", "class", "options")  # that every run fills
TICKED = 5  # columns that the tab shows at first
LARGEST_EXACT = 2**53  # the tab's numbers are floats


def row_of(label: str, agent: Blueprint, env: Environment, seed: int) -> Row:
    """`options` lists those that the user gave. Every option has a column of its own, which is blank if it is None."""
    options = plain(agent.stored_options)
    given = listed({name: value for name, value in options.items() if name in agent.spec.options}) or "defaults"
    row: Row = dict(zip(COMMON_COLUMNS, (label, _cell(seed), agent.aim_in(env), agent.cls.__name__, given)))
    for name, value in options.items():
        if value is not None:
            row[f"{name} (option)" if name in COMMON_COLUMNS else name] = _cell(value)
    return row


def listed(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def text_columns(rows: Sequence[Row]) -> set[str]:
    return {name for row in rows for name, value in row.items() if isinstance(value, str)}


def with_text_in(columns: Collection[str], row: Row) -> Row:
    """TensorBoard cannot sort or filter a column that has both numbers and text."""
    return {name: str(value) if name in columns else value for name, value in row.items()}


def session(row: Row) -> Summary.Value:
    data = HParamsPluginData()
    for name, value in row.items():
        cell = data.session_start_info.hparams[name]
        if isinstance(value, str):
            cell.string_value = value.encode(errors="replace").decode()
        else:
            cell.number_value = value
    return _value(metadata.SESSION_START_INFO_TAG, data)


def experiment(rows: Sequence[Row], figures: Sequence[str]) -> Summary.Value:
    """The tab's columns. Without them it would list every curve as a figure. `figures` are tags."""
    data, as_text = HParamsPluginData(), text_columns(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    # The tab ticks those said to differ. Its plots leave out a run with a blank, so these are columns that all fill.
    full = [name for name in names if name not in COMMON_COLUMNS and all(name in row for row in rows)]
    varied = [name for name in full if len({row[name] for row in rows}) > 1]
    ticked = list(dict.fromkeys(["agent", "seed", *varied, *COMMON_COLUMNS]))[:TICKED]
    for name in names:
        kind = api_pb2.DATA_TYPE_STRING if name in as_text else api_pb2.DATA_TYPE_FLOAT64
        data.experiment.hparam_infos.add(name=name, type=kind, differs=name in ticked)
    for tag in figures:
        data.experiment.metric_infos.add(name=api_pb2.MetricName(tag=tag))
    return _value(metadata.EXPERIMENT_TAG, data)


def _cell(value: Any) -> float | str:
    is_number = isinstance(value, float) or (type(value) is int and abs(value) <= LARGEST_EXACT)
    return value if is_number else str(value)


def _value(tag: str, data: HParamsPluginData) -> Summary.Value:
    return Summary.Value(tag=tag, metadata=metadata.create_summary_metadata(data), tensor=metadata.NULL_TENSOR)
