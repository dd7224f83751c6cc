"""The product's layers in torch, and the loop that fits them."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor, nn
from torch.nn import functional

_PART = 500
torch.set_num_threads(1)  # so that a fit gives the same weights again


class TorchLayers(nn.Module):
    """Layers that are made when a network first asks for them."""

    def __init__(self) -> None:
        super().__init__()
        torch.manual_seed(0)

    def convolve(
        self,
        name: str,
        planes: Tensor,
        width: int,
        side: int,
        *,
        dilation: int = 1,
        rectify: bool = True,
        added: Tensor | None = None,
    ) -> Tensor:
        if not hasattr(self, name):
            layer = nn.Conv2d(planes.shape[1], width, side, padding=side // 2 * dilation, dilation=dilation)
            # Outputs and residual branches start small, so that a new network is near the identity.
            layer.weight.data *= 2 if rectify and added is None else 0.3
            self.add_module(name, layer.to(memory_format=torch.channels_last))
        result = getattr(self, name)(planes.contiguous(memory_format=torch.channels_last))
        result = result if added is None else result + added
        return result.relu_() if rectify else result

    def fold(self, planes: Tensor) -> Tensor:
        return functional.pixel_unshuffle(planes, 2)

    def unfold(self, planes: Tensor) -> Tensor:
        return functional.pixel_shuffle(planes, 2)

    def save(self, file: Path, seen: Iterable[str]) -> None:
        """Store the weights in half precision, with the command that made them and the real scenes that they saw."""
        weights = {name: each.numpy().astype(np.float16, order="C") for name, each in self.state_dict().items()}
        command = " ".join(["python -m", sys.modules["__main__"].__spec__.name, *sys.argv[1:]])
        np.savez_compressed(file, **weights, command=command, seen=sorted(seen))


def cached(name: str, example: Callable[[int], Sequence[np.ndarray]], count: int) -> list[np.ndarray]:
    """Return the examples of the seeds up to ``count``, stacked field by field.

    They are kept in ``build/``, in parts, so that fits can share them. Delete that folder after changing a simulator.
    """
    parts = []
    for first in range(0, count, _PART):
        file = Path("build/fitting", f"{name}-{first}.npz")
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(file.with_suffix(".lock")):
            if not file.exists():
                np.savez(file, *map(np.stack, zip(*map(example, range(first, first + _PART)), strict=True)))
        parts.append(list(np.load(file).values()))
    return [np.concatenate(field)[:count] for field in zip(*parts, strict=True)]


def fit(layers: TorchLayers, loss_of_batch: Callable[[], Tensor], steps: int, keep: Callable[[], None]) -> None:
    """Take so many steps, with Muon's orthogonalised momentum for the inner filters and Adam for the rest."""
    loss_of_batch()  # makes the layers
    first, *inner, last = (each for each in layers.parameters() if each.ndim == 4)
    others = [first, last, *(each for each in layers.parameters() if each.ndim == 1)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    momenta, losses, started = [torch.zeros_like(each) for each in inner], [], time.process_time()
    for step in range(steps):
        pace = min(1, (step + 1) / 100, 1.4 * (1 - step / steps))
        adam.param_groups[0]["lr"] = 2e-3 * pace
        layers.zero_grad()
        (loss := loss_of_batch()).backward()
        nn.utils.clip_grad_norm_(layers.parameters(), 1.0, foreach=True)
        adam.step()
        with torch.no_grad():
            for weight, momentum in zip(inner, momenta, strict=True):
                momentum.lerp_(weight.grad, 0.05)
                direction = _orthogonalised(weight.grad.lerp(momentum, 0.95).flatten(1)).view(weight.shape)
                weight.mul_(1 - 1e-4 * pace).sub_(direction, alpha=0.006 * pace)
        losses.append(loss.item())
        if (step + 1) % 500 == 0 or step + 1 == steps:
            print(step + 1, f"{np.mean(losses[-500:]):.4f}", f"{time.process_time() - started:.0f} s", flush=True)
            keep()


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Bring all singular values near one, by Newton and Schulz's iteration with the coefficients of Jordan et al."""
    is_tall = len(matrix) > matrix.shape[1]
    x = (matrix.T if is_tall else matrix).bfloat16()
    x = x / (x.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return (x.T if is_tall else x).float().contiguous()
