"""A stand-in for a GPU, on which whole training runs take place.

torch's fake tensors have no values, and our networks list patients by their values. Here tensors
are real, and only marked as being on CUDA. Whatever CUDA refuses is refused: mixing them with
those of the CPU, and handing them to NumPy.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda")
_MARK = "is_on_stand_in"
# CUDA lets these take tensors of both devices.
_MAY_MIX = {"copy_", "to", "_has_compatible_shallow_copy_type", "__set__"}


def is_on_gpu(tensor):
    return vars(tensor).get(_MARK, False)


def _tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def _check_one_device(name, args, kwargs):
    inputs = _tensors((args, kwargs))
    if name in ("__getitem__", "__setitem__") and is_on_gpu(args[0]):
        # Indices may lie on the CPU, and so may the values that are written.
        return
    on_cpu = [tensor for tensor in inputs if not is_on_gpu(tensor) and tensor.ndim]
    if on_cpu and any(map(is_on_gpu, inputs)) and name not in _MAY_MIX:
        raise RuntimeError(f"{name} expected all tensors to be on the same device")


def _destination(name, args, kwargs):
    """The device that a call names, or None."""
    if name in ("cpu", "cuda"):
        return torch.device(name)
    named = [kwargs.get("device"), *(args[1:] if name == "to" else ())]
    for value in named:
        if isinstance(value, torch.Tensor):
            return CUDA if is_on_gpu(value) else torch.device("cpu")
        if isinstance(value, str | torch.device):
            return torch.device(value)
    return None


class StandInGPU(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        attribute = getattr(getattr(function, "__self__", None), "__name__", None)
        if name == "_parse_to":
            return function(*args, **kwargs)
        if name == "__get__" and attribute == "device" and is_on_gpu(args[0]):
            return CUDA
        if name == "__set__" and attribute == "data":
            vars(args[0])[_MARK] = is_on_gpu(args[1])
        if name in ("numpy", "__array__") and is_on_gpu(args[0]):
            raise TypeError("can't convert a cuda tensor to numpy")
        destination = _destination(name, args, kwargs)
        if destination is None:
            _check_one_device(name, args, kwargs)
            on_gpu = any(map(is_on_gpu, _tensors((args, kwargs))))
        else:
            on_gpu = destination.type == "cuda"
            if "device" in kwargs:
                kwargs["device"] = "cpu"
            if name in ("to", "cuda"):
                function = torch.Tensor.to
                args = [args[0], *("cpu" if _is_device(arg) else arg for arg in args[1:])]
        result = function(*args, **kwargs)
        inputs = _tensors((args, kwargs))
        if any(result is tensor for tensor in inputs):
            if destination is None or is_on_gpu(result) == on_gpu:
                return result
            result = result.clone()
        for tensor in _tensors(result):
            if not any(tensor is given for given in inputs):
                vars(tensor)[_MARK] = on_gpu
        return result


def _is_device(value):
    return isinstance(value, str | torch.device)
