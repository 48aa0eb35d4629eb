"""The Muon optimizer (Jordan et al. 2024), whose students carry over to real signal far better.

torch's own computes in bfloat16, which makes it ten times as slow on many CPUs.
"""

import torch
from torch import Tensor, nn

_MOMENTUM, _ADAM_BETAS = 0.95, (0.9, 0.98)
_NEWTON_SCHULZ_STEPS, _NEWTON_SCHULZ = 5, (3.4445, -4.775, 2.0315)
_ADAM_RMS = 0.2  # of a typical step of Adam's, so that one learning rate suits both


class Muon(torch.optim.Optimizer):
    """Hidden matrices take orthogonal steps. Biases and the `outputs` layers take Adam's."""

    def __init__(self, network: nn.Module, outputs: list[nn.Module], weight_decay: float) -> None:
        super().__init__(network.parameters(), {"lr": 0.0, "weight_decay": weight_decay})
        self._outputs = {parameter for layer in outputs for parameter in layer.parameters()}

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for parameter in group["params"]:
            gradient, state = parameter.grad, self.state[parameter]
            if not state:
                state.update(mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            if parameter.ndim == 2 and parameter not in self._outputs:
                mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
                update = _orthogonal(gradient.lerp(mean, _MOMENTUM))
                update *= _ADAM_RMS * max(parameter.shape) ** 0.5
            else:
                mean = state["mean"].lerp_(gradient, 1 - _ADAM_BETAS[0])
                square = state["square"].lerp_(gradient.square(), 1 - _ADAM_BETAS[1])
                update = mean / (square.sqrt() + 1e-8)
            parameter.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update, alpha=group["lr"])


def _orthogonal(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    (a, b, c), matrix = _NEWTON_SCHULZ, matrix / (matrix.norm() + 1e-7)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(gram.addmm(gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
