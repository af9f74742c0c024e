"""The two kinds of file: writing a module as each, and running what was written."""

import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any, NamedTuple

import torch
from torch import nn

from ....core.errors import InputError
from .signature import Arrays

METADATA = "esrlab.json"  # the key in an ONNX file's metadata, and the name of a torch.export file's extra
OPSET = 18
Run = Callable[[Arrays], Arrays]


class File(NamedTuple):
    data: bytes
    run: Run  # it was loaded from those bytes


def as_torch(module: nn.Module, example: Arrays, metadata: dict[str, Any]) -> File:
    program, buffer = _traced(module, example), io.BytesIO()
    with _exporting("torch.export cannot save it", "Use load_agent."):
        torch.export.save(program, buffer, extra_files={METADATA: json.dumps(metadata, indent=2)})
        loaded = torch.export.load(io.BytesIO(buffer.getvalue())).module()

    def run(inputs: Arrays) -> Arrays:
        with _exporting("The file does not run", "Use load_agent."):
            return {name: output.detach().numpy() for name, output in loaded(as_tensors(inputs)).items()}

    return File(buffer.getvalue(), run)


def as_onnx(module: nn.Module, example: Arrays, metadata: dict[str, Any]) -> File:
    import onnxruntime
    from onnxscript import optimizer

    program, names = _traced(module, example), list(module(as_tensors(example)))
    advice = "A file whose name ends in .pt2 can hold more kinds of network."
    with _exporting("ONNX cannot express its network", advice):
        # The exporter's own optimiser drops a term below 1e-8, or a factor that is within 1e-5 of 1.
        exported = torch.onnx.export(
            program, input_names=list(example), output_names=names, opset_version=OPSET, optimize=False, verbose=False
        )
        assert exported is not None
        optimizer.fold_constants(exported.model)
        optimizer.remove_unused_nodes(exported.model)
        model = exported.model_proto
        _tidy(model)
        model.metadata_props.add(key=METADATA, value=json.dumps(metadata, indent=2))
        data = model.SerializeToString()

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4  # what matters is raised
    with _exporting("ONNX Runtime cannot load its network", advice):
        session = onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])

    def run(inputs: Arrays) -> Arrays:
        with _exporting("ONNX Runtime cannot run its network", advice):
            return dict(zip(names, session.run(names, inputs)))

    return File(data, run)


def as_tensors(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}


def _traced(module: nn.Module, example: Arrays) -> torch.export.ExportedProgram:
    batch = torch.export.Dim("batch")
    advice = "A network must not branch on its inputs' values or on the size of the batch, nor leave torch for NumPy."
    with _exporting("torch.export cannot trace its network", advice):
        shapes = {name: {0: batch} for name in example}
        program = torch.export.export(module, (as_tensors(example),), dynamic_shapes=(shapes,))
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # it has the paths of this computer's files
    return program


def _tidy(model: Any) -> None:
    """Name the first dimension, and drop the exporter's notes on the Python that each node came from."""
    graph = model.graph
    for value in (*graph.input, *graph.output):
        value.type.tensor_type.shape.dim[0].dim_param = "batch"
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]


@contextmanager
def _exporting(failure: str, advice: str) -> Iterator[None]:
    """The exporters warn of much that is no fault, and their errors run to pages."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    except Exception as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        first_line = str(cause).strip().partition("\n")[0][:300]
        raise InputError(f"{failure} ({type(cause).__name__}: {first_line}). {advice}") from error
    finally:
        logging.disable(level)
