"""Running tensor code once, and noting each operation that depends on the inputs.

All else is computed on the spot and becomes a constant, so code may branch on a weight or a buffer.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from vi2d.graphs.contract import NotExportable
from vi2d.graphs.rewrites import REWRITES
from vi2d.ops.backend import trial_run
from vi2d.ops.loops import Step, loops_recorded_by

_RECURRENT = ("gru", "lstm", "rnn_relu", "rnn_tanh")  # their parts would be repeated for every step
_READS_VALUES = (
    "its Python code reads the values of a tensor, as `if`, .item() and .numpy() do. Use torch.where."
)


@dataclass(frozen=True)
class Value:
    """Stands for a tensor that depends on the inputs."""

    name: str
    dtype: torch.dtype
    shape: tuple[int, ...]


@dataclass
class Call:
    """One ATen operation. Tensors among its arguments are constants."""

    operation: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    results: list[Value]


@dataclass
class Recording:
    inputs: list[Value]
    entries: list["Call | Loop"]
    outputs: list[Value | Tensor]


@dataclass
class Loop:
    """A call of `recur`. args: its state and sequences. body: its step."""

    args: tuple[Any, ...]
    body: Recording
    results: list[Value]


def record(
    compute: Callable[..., dict[str, Tensor]], inputs: dict[str, Tensor], basic: Collection[str]
) -> tuple[Recording, list[str]]:
    """The tape, and its outputs' names. basic: the operations that need not be taken apart."""
    recorder = _Recorder(basic)
    given = [recorder.name(tensor) for tensor in inputs.values()]
    with torch.inference_mode(), trial_run(), recorder.listening():
        outputs = compute(**inputs)
    tape = Recording(given, recorder.entries, [recorder.find(tensor) for tensor in outputs.values()])
    return _pruned(tape, set()), list(outputs)


def _pruned(tape: Recording, needed: set[Value]) -> Recording:
    """Without what no output depends on. `needed` collects all that is read."""
    needed.update(one for one in tape.outputs if isinstance(one, Value))
    kept: list[Call | Loop] = []
    for entry in reversed(tape.entries):
        if needed.intersection(entry.results):
            kept.append(
                replace(entry, body=_pruned(entry.body, needed)) if isinstance(entry, Loop) else entry
            )
            arguments = tree_leaves((entry.args, getattr(entry, "kwargs", None)))
            needed.update(one for one in arguments if isinstance(one, Value))
    return replace(tape, entries=kept[::-1])


class _Recorder(TorchDispatchMode):
    def __init__(self, basic: Collection[str]) -> None:
        super().__init__()
        self.basic, self.decompositions = basic, torch.export.default_decompositions()
        self.entries: list[Call | Loop] = []
        # The tensor is kept so that its id stays its own. The number counts the writes to its memory.
        self._known: dict[int, tuple[Tensor, Value, int]] = {}
        self._writes: Counter[int] = Counter()
        self._numbers = count()

    @contextmanager
    def listening(self) -> Iterator[None]:
        with loops_recorded_by(self._loop), _NoEscapes(self._known), self:
            yield

    def name(self, tensor: Tensor, value: Value | None = None) -> Value:
        value = value or Value(f"v{next(self._numbers)}", tensor.dtype, tuple(tensor.shape))
        self._known[id(tensor)] = tensor, value, self._writes[_memory(tensor)]
        return value

    def find(self, tensor: Tensor) -> Value | Tensor:
        _, found, writes = self._known.get(id(tensor), (None, tensor, 0))
        if tensor.numel() and writes != self._writes[_memory(tensor)]:
            raise NotExportable("it writes into a part of a tensor. Use torch.cat, stack or where instead.")
        return found if tensor.numel() else tensor

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, operation.overloadpacket.__name__
        found = tree_map_only(Tensor, self.find, (args, kwargs))
        if not any(isinstance(one, Value) for one in tree_leaves(found)):
            return operation(*args, **kwargs)
        if name not in self.basic and name not in _RECURRENT:
            with self:
                if (result := self._by_parts(name, operation, args, kwargs)) is not NotImplemented:
                    return result
        result = operation(*args, **kwargs)
        tensors = tree_leaves(result)
        if not all(isinstance(one, Tensor) for one in tensors):
            raise NotExportable(_READS_VALUES)
        if torch.Tag.dynamic_output_shape in operation.tags and (name != "index" or _has_mask(found[0][1])):
            raise NotExportable(f"the shape that {operation} gives depends on the values. Use torch.where.")
        if any(one.is_complex() for one in tensors):
            raise NotExportable(f"{operation} gives complex numbers, which ONNX lacks.")
        args, kwargs = tree_map_only(Tensor, Tensor.clone, found)  # the code may yet write to a constant
        self.entries.append(Call(operation, args, kwargs, [self.name(one) for one in tensors]))
        return result

    def _by_parts(self, name: str, operation: Any, args: Any, kwargs: Any) -> Any:
        if name in REWRITES:
            return REWRITES[name](*args, **kwargs)
        if name.endswith("_") and not name.endswith("__"):
            return self._in_place(name, args, kwargs)
        if (result := operation.decompose(*args, **kwargs)) is not NotImplemented:
            return result
        return self.decompositions[operation](*args, **kwargs) if operation in self.decompositions else result

    def _in_place(self, name: str, args: Any, kwargs: Any) -> Tensor:
        """The tensor comes to stand for the result. Other views of its memory can no longer be read."""
        target, plain = args[0], getattr(torch.ops.aten, name[:-1], None)
        if plain is None or (result := plain(*args, **kwargs).to(target.dtype)).shape != target.shape:
            raise NotExportable(f"it calls {name}. Use a form of that which returns a new tensor.")
        value = self.find(result)
        self._writes[_memory(target)] += 1
        self.name(target, value if isinstance(value, Value) else None)
        return target

    def _loop(self, step: Step, state: Tensor, *sequences: Tensor) -> Tensor:
        """One step is run. The result has the right shape, and its values do not matter."""
        args = tuple(self.find(one) for one in (state, *sequences))
        firsts = [state.clone(), *(one[:, 0].clone() for one in sequences)]
        outer, self.entries = self.entries, []
        inputs = [self.name(one) for one in firsts]
        state, output = step(*firsts)
        body, self.entries = Recording(inputs, self.entries, [self.find(state), self.find(output)]), outer
        stacked = output[:, None].expand(-1, sequences[0].shape[1], *output.shape[1:]).clone()
        self.entries.append(Loop(args, body, [self.name(stacked)]))
        return stacked


class _NoEscapes(TorchFunctionMode):
    """These ways to a tensor's values pass the dispatcher by."""

    def __init__(self, known: Collection[int]) -> None:
        super().__init__()
        self.known = known

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (Tensor.numpy, Tensor.tolist, Tensor.__array__) and id(args[0]) in self.known:
            raise NotExportable(_READS_VALUES)
        return function(*args, **(kwargs or {}))


def _has_mask(indices: list[Any]) -> bool:
    return any(isinstance(one, Value) and one.dtype == torch.bool for one in indices)


def _memory(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()
