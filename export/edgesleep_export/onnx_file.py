"""A torch model as an ONNX graph with its card."""

import io
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from edgesleep.errors import EdgesleepError
from edgesleep.staging.card import CARD_KEY, Card
from edgesleep_export.operators import NEWEST_OPSET

TOLERANCE = 1e-4  # in probability


def to_onnx(
    step: nn.Module,
    input_shapes: Mapping[str, tuple[int, ...]],
    card: Card,
    *,
    in_blocks: bool = False,
) -> bytes:
    """`step` maps a dict of tensors to a dict of tensors, named as in the model contract.

    `input_shapes` are those of one step. With `in_blocks`, the graph takes several steps too.
    """
    example = {name: torch.ones(shape) for name, shape in input_shapes.items()}
    with torch.no_grad():
        output_shapes = {name: tensor.shape for name, tensor in step(example).items()}
    open_axes = {}
    if in_blocks:
        open_axes = {name: {0: "epochs"} for name in example if name != "state"}
        # Traced on one step, an axis of steps would look like an axis to broadcast.
        example |= {name: example[name].repeat_interleave(2, dim=0) for name in open_axes}
    model = traced(step, example, list(output_shapes), open_axes)
    if in_blocks:
        _share_constants(model.graph)
    for output in model.graph.output:
        shape: list[int | str] = list(output_shapes[output.name])
        if in_blocks and output.name != "next_state":
            shape[0] = "steps_x_members"
        output.CopyFrom(
            onnx.helper.make_tensor_value_info(output.name, onnx.TensorProto.FLOAT, shape)
        )
    onnx.helper.set_model_props(model, {CARD_KEY: card.to_json()})
    return model.SerializeToString()


def traced(
    step: nn.Module,
    example: Mapping[str, Tensor],
    output_names: list[str],
    open_axes: Mapping[str, Mapping[int, str]],
) -> onnx.ModelProto:
    """The graph of a module that maps a dict of tensors to a dict of tensors."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The tracer worries about other shapes. The parity check shows that ours work.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Positional(step, list(example)).eval(),
            tuple(example.values()),
            file,  # type: ignore[arg-type]
            input_names=list(example),
            output_names=output_names,
            dynamic_axes=open_axes,
            opset_version=NEWEST_OPSET,
            dynamo=False,  # the newer exporter starts at opset 18
        )
    return onnx.load_from_string(file.getvalue())


def _share_constants(graph: onnx.GraphProto) -> None:
    """Half of the traced nodes are constants, most of them repeats, and each slows the loading."""
    first_names: dict[bytes, str] = {}
    renamed = {}
    for at in reversed(range(len(graph.node))):
        if (node := graph.node[at]).op_type == "Constant" and node.attribute[0].name == "value":
            value, (name,) = node.attribute[0].t, node.output
            renamed[name] = first_names.setdefault(value.SerializeToString(), name)
            if renamed[name] == name:
                value.name = name
                graph.initializer.append(value)
            del graph.node[at]
    for node in graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]


def require_parity(expected: Sequence[np.ndarray], found: Sequence[np.ndarray], name: str) -> float:
    """The largest difference between torch's probabilities and those that `name` gave."""
    difference = float(np.max([np.abs(a - b).max() for a, b in zip(expected, found, strict=True)]))
    if not difference <= TOLERANCE:
        raise EdgesleepError(
            f"{name} differs from torch by {difference:.1e} in probability, more than the "
            f"{TOLERANCE:.0e} allowed. Do not use this export; try other versions of the two."
        )
    return difference


class _Positional(nn.Module):
    def __init__(self, step: nn.Module, names: Sequence[str]) -> None:
        super().__init__()
        self.step, self.names = step, names

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.step(dict(zip(self.names, inputs, strict=True))).values())
