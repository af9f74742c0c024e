"""Checkpoints: a zip of one JSON document and NumPy arrays. It holds no pickle, so loading runs no code from it."""

import json
import sys
import zipfile
from collections import Counter, OrderedDict, defaultdict, deque
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.output.files import replacing
from .storage import require_known_format, stamped

NAME = "checkpoint.zip"
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MAPPINGS: dict[str, Any] = {"Counter": Counter, "OrderedDict": OrderedDict, "dict": dict}
_FACTORIES: dict[str, Any] = {kind.__name__: kind for kind in (int, float, list, dict, set)}


class DamagedCheckpoint(InputError):
    pass


def save(path: Path, state: dict[str, Any], max_bytes: float = float("inf")) -> bool:
    """False, with nothing written, if the arrays take more than `max_bytes`."""
    arrays: list[np.ndarray] = []
    document = json.dumps(stamped({"state": _encode(state, arrays)}))
    if len(document) + sum(array.nbytes for array in arrays) > max_bytes:
        return False
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("state.json", document)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_2_0(member, np.lib.format.header_data_from_array_1_0(array))
                member.write(array.reshape(-1).view(np.uint8).data)  # write_array would copy it first
    return True


def is_whole(path: Path) -> bool:
    """A quick test: a zip's directory is at its end, so one that was cut short has none."""
    return zipfile.is_zipfile(path)


def load(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("state.json"))
            require_known_format(path, dict(document))
            return _decode(document["state"], archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, ValueError, KeyError, TypeError, EOFError) as error:
        raise DamagedCheckpoint(f"The checkpoint {path} is damaged ({error}).") from None


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Plain values stand as they are; anything else becomes [kind, ...]."""
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        return ["tensor", _encode(value.detach().cpu().numpy(), arrays)]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(np.asarray(value, order="C"))
        return ["array", len(arrays) - 1]
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return ["scalar", value.dtype.str, value.item()]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    if isinstance(value, deque):
        return ["deque", value.maxlen, _encode(list(value), arrays)]
    if isinstance(value, defaultdict) and value.default_factory in _FACTORIES.values():
        return ["defaultdict", getattr(value.default_factory, "__name__", ""), _encode(dict(value), arrays)]
    for name, kind in _MAPPINGS.items():
        if isinstance(value, kind):
            return [name, [[_encode(key, arrays), _encode(item, arrays)] for key, item in value.items()]]
    for name, kind in _SEQUENCES.items():
        if isinstance(value, kind):
            return [name, [_encode(item, arrays) for item in value]]
    raise InputError(
        f"state_dict() holds a {type(value).__name__}, which cannot be saved without pickle. Use numbers, text, "
        "NumPy arrays, tensors, and lists, tuples, sets and dicts of those."
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case ["tensor", array]:
            import torch

            return torch.from_numpy(_decode(array, archive))
        case ["array", number]:
            with archive.open(f"{number}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)
        case ["scalar", dtype, item]:
            return np.dtype(dtype).type(item)
        case ["bytes", digits]:
            return bytes.fromhex(digits)
        case ["deque", maxlen, items]:
            return deque(_decode(items, archive), maxlen)
        case ["defaultdict", factory, items]:
            return defaultdict(_FACTORIES[factory], _decode(items, archive))
        case [kind, pairs] if kind in _MAPPINGS:
            return _MAPPINGS[kind]({_decode(key, archive): _decode(item, archive) for key, item in pairs})
        case [kind, items]:
            return _SEQUENCES[kind](_decode(item, archive) for item in items)
    return value
