"""Makes ordinary PyTorch networks, and holds the checks that a user's must pass."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ....core import usercode
from ....core.errors import InputError, suggestion
from ....envs.dynamics.observations import Layout
from .architectures import Cnn, CnnOfParts, Mlp
from .encoding import Form, one_image_in
from .images import CutOutImages, Image

ANY_BATCH = "to take a batch of any size and keep no state of its own (for memory, give esr-ppo memory='gru')"
SIGNATURE = (
    "__init__(self, observation_shape, n_context, n_outputs) and forward(self, observation, context); or, to get "
    "images apart from the other numbers, `image_shapes` and `images` as the last parameters of those"
)
LOOSE = "loose:"  # begins the key, in a module's state, of a tensor that torch would not have saved


def checked_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:150]
        raise InputError(f"The device '{name}' is not available here ({cause}). Use device='cpu'.") from None
    return torch.device(name)


def form_taken_by(network: Any, layout: Layout) -> Form:
    if network == "mlp":
        return "flat"
    if network == "cnn":
        return "whole" if one_image_in(layout) else "parts"
    return "parts" if _takes_images(_users_class(network)) else "whole"


def _takes_images(cls: type[nn.Module]) -> bool:
    return "image_shapes" in inspect.signature(cls.__init__).parameters


def build(
    network: Any,
    shape: tuple[int, ...],
    n_context: int,
    n_outputs: int,
    hidden: Sequence[int],
    device: torch.device,
    images: Sequence[Image] = (),
) -> nn.Module:
    """`network` is "mlp", "cnn", a class or a reference to one. The module is tried once, and left in eval mode.

    It is called with an observation of that `shape` and a context, whether or not it takes the `images` apart.
    """
    module: nn.Module
    shapes = [image.shape for image in images]
    n_others = math.prod(shape) - sum(map(math.prod, shapes))
    if network == "mlp":
        module = Mlp(shape, n_context, n_outputs, hidden)
    elif network == "cnn" and not images:
        raise InputError(
            "network='cnn' needs image observations: a Box of height by width, at least 4 a side, with or without "
            "channels, alone or in a Dict or Tuple. Use network='mlp' here."
        )
    elif network == "cnn" and len(shape) == 3:
        module = Cnn(shape, n_context, n_outputs)
    elif network == "cnn":
        module = CnnOfParts(n_others + n_context, n_outputs, images)
        module.register_forward_pre_hook(CutOutImages(shapes))
    else:
        cls = _users_class(network)
        with usercode.blamed(f"Making the network {cls.__name__}, which needs {SIGNATURE},"):
            if _takes_images(cls):
                module = cls((n_others,), n_context, n_outputs, image_shapes=shapes)
                module.register_forward_pre_hook(CutOutImages(shapes), prepend=True)
            else:
                module = cls(shape, n_context, n_outputs)
    outputs = _try(module.to(device).eval(), shape, n_context, n_outputs, device)
    _make_gradients_dense(module, outputs)
    module.register_state_dict_post_hook(_save_loose_tensors)
    module.register_load_state_dict_pre_hook(_load_loose_tensors)
    return module


def dtype_of(module: nn.Module) -> torch.dtype:
    """That of its first weight, and so of the inputs that it takes."""
    return next((weight.dtype for weight in module.parameters() if weight.is_floating_point()), torch.float32)


def _make_gradients_dense(module: nn.Module, outputs: Tensor) -> None:
    """Adam takes no sparse gradient, such as that of `nn.Embedding(sparse=True)`."""
    weights = [weight for weight in module.parameters() if weight.requires_grad and not nn.parameter.is_lazy(weight)]
    if not (weights and outputs.requires_grad):
        return
    with usercode.blamed(f"Taking a gradient through the network {type(module).__name__}"):
        gradients = torch.autograd.grad(outputs.sum(), weights, allow_unused=True)
    for weight, gradient in zip(weights, gradients):
        if gradient is not None and gradient.is_sparse:
            weight.register_post_accumulate_grad_hook(_densify)


def _densify(weight: Any) -> None:
    weight.grad = weight.grad.to_dense()


def _save_loose_tensors(module: nn.Module, state: dict[str, Any], prefix: str, _: Any) -> None:
    """Those that `state_dict` would leave out: buffers with `persistent=False`, and plain attributes."""
    for path, part in module.named_modules():
        loose = {name: part._buffers[name] for name in sorted(part._non_persistent_buffers_set)} | vars(part)
        for name, value in loose.items():
            is_plain = isinstance(value, Tensor) and value.layout == torch.strided and value.dtype != torch.bfloat16
            if is_plain and value.grad_fn is None:
                state[f"{prefix}{LOOSE}{path}/{name}"] = value.detach()


def _load_loose_tensors(module: nn.Module, state: dict[str, Any], prefix: str, *_: Any) -> None:
    for key in [key for key in state if key.startswith(prefix + LOOSE)]:
        path, name = key.removeprefix(prefix + LOOSE).rsplit("/", 1)
        part, saved = module.get_submodule(path), state.pop(key)
        own = getattr(part, name, None)
        setattr(part, name, saved.to(own.device if isinstance(own, Tensor) else saved.device, copy=True))


def _users_class(network: Any) -> type[nn.Module]:
    if isinstance(network, str) and not usercode.is_reference(network):
        hint = suggestion(network, ["mlp", "cnn"])
        raise InputError(f"Unknown network '{network}'.{hint} Give 'mlp', 'cnn' or 'file.py:Class'.")
    cls = usercode.load(network) if isinstance(network, str) else network
    if not (isinstance(cls, type) and issubclass(cls, nn.Module)):
        what = getattr(cls, "__name__", f"an instance of {type(cls).__name__}")
        raise InputError(f"A network is a subclass of torch.nn.Module, with {SIGNATURE}; got {what}.")
    return cls


def _try(module: nn.Module, shape: tuple[int, ...], n_context: int, n_outputs: int, device: torch.device) -> Tensor:
    name = type(module).__name__
    for batch in (1, 3):
        observation = torch.full((batch, *shape), (batch - 1) / 2, device=device)
        context = (
            torch.zeros(batch, n_context, device=device) + torch.arange(batch, device=device)[:, None] - batch // 2
        )
        needs = SIGNATURE if batch == 1 else ANY_BATCH
        with usercode.blamed(f"Calling the network {name}, which needs {needs},"):
            outputs = module(observation.to(dtype_of(module)), context.to(dtype_of(module)))
        if not isinstance(outputs, Tensor) or outputs.shape != (batch, n_outputs):
            got = f"the shape {list(outputs.shape)}" if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
            raise InputError(
                f"The network {name} must give [batch, n_outputs], here [{batch}, {n_outputs}]; it gave {got}."
            )
        require_finite(module, outputs)
        if not outputs.requires_grad and torch.is_grad_enabled():
            raise InputError(f"The network {name} has nothing to train: its outputs depend on no parameter.")
    return outputs


def require_finite(module: nn.Module, outputs: Tensor) -> None:
    if not outputs.isfinite().all():
        raise InputError(
            f"The network {type(module).__name__} gives NaN or infinity. Look for a log, a root or a division in it, "
            "and for NaN in the observations; or lower `lr`."
        )
