"""Shortest paths with autograd, for PyG's `edge_index`. It does not import JAX.

Weights have shape (..., edges) and sources shape (...); the two batch shapes broadcast. CPU tensors
go to the threaded path without a copy, and CUDA tensors to Triton.

>>> weights = torch.tensor([1.0, 0.0, 0.0], requires_grad=True)
>>> distances(torch.tensor([[0, 1, 2], [1, 2, 1]]), weights, 0, num_nodes=3)[1].backward()
>>> weights.grad
tensor([1., 0., 0.])
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from bellman._core import checks
from bellman._core.errors import InputError
from bellman._doors import torch_ops
from bellman._doors.grid import grid_edges
from bellman._doors.questions import marking
from bellman._engines.cpu.machine import openmp
from bellman._solving.batch import close_tables

__all__ = [
    "Paths",
    "all_pairs",
    "distances",
    "grid",
    "path_mask",
    "shortest_paths",
    "soft_distances",
]

_DENSE_UP_TO = 128  # nodes in a graph, for all pairs


class Paths(NamedTuple):
    """Predecessors and their edges are -1 for none."""

    distances: Tensor
    predecessors: Tensor
    predecessor_edges: Tensor


def _floats(edge_index: Tensor, weights: Tensor | None) -> Tensor:
    if not isinstance(edge_index, Tensor) or edge_index.dim() != 2 or edge_index.shape[0] != 2:
        raise InputError("edge_index must be a tensor of shape (2, edges)")
    if edge_index.dtype not in (torch.int32, torch.int64):
        raise InputError(f"edge_index must hold int32 or int64, not {edge_index.dtype}")
    count = edge_index.shape[1]
    if weights is None:
        return torch.ones(count, device=edge_index.device)
    if not isinstance(weights, Tensor) or weights.shape[-1:] != (count,) or weights.is_complex():
        raise InputError(
            f"weights must be a real tensor of shape (..., {count}), one for each edge"
        )
    if weights.device != edge_index.device:
        raise InputError(
            f"weights are on {weights.device}, and edge_index is on {edge_index.device}"
        )
    if not weights.is_floating_point():
        return weights.double()
    return weights if weights.dtype == torch.float64 else weights.float()


def _rows(
    edge_index: Tensor, weights: Tensor | None, *nodes: Any
) -> tuple[tuple[int, ...], Tensor, list[Tensor]]:
    """The batch's shape; the weights as one row or many; and each kind of node as a column."""
    weights = _floats(edge_index, weights)
    ids = [torch.as_tensor(node, device=weights.device) for node in nodes]
    if any(node.is_floating_point() or node.dtype == torch.bool for node in ids):
        raise InputError("sources and targets must be integers")
    shapes = [weights.shape[:-1], *(node.shape for node in ids)]
    try:
        shape = tuple(torch.broadcast_shapes(*shapes))
    except RuntimeError:
        raise InputError(
            f"the batch shapes {[tuple(s) for s in shapes]} do not broadcast"
        ) from None
    if math.prod(weights.shape[:-1]) != 1:
        weights = weights.expand(*shape, -1)
    rows = weights.reshape(math.prod(weights.shape[:-1]), weights.shape[-1])
    return shape, rows, [node.long().expand(shape).reshape(-1, 1) for node in ids]


def _solve(
    edge_index: Tensor, weights: Tensor | None, source: Any, num_nodes: int, on_negative_cycle: str
) -> tuple[Tensor, Tensor]:
    shape, rows, (sources,) = _rows(edge_index, weights, source)
    found, edges = torch_ops.shortest_paths(
        edge_index, rows, sources, num_nodes, marking(on_negative_cycle), False
    )
    return found.reshape(*shape, num_nodes), edges.reshape(*shape, num_nodes)


def distances(
    edge_index: Tensor,
    weights: Tensor | None,
    source: Any,
    *,
    num_nodes: int,
    on_negative_cycle: str = "raise",
) -> Tensor:
    """Distances of shape (..., num_nodes).

    Each has gradient 1 on the edges of its path; an infinite one has none. Of equal paths the one
    with the fewest hops counts, and then the one whose last edge comes first.
    """
    return _solve(edge_index, weights, source, num_nodes, on_negative_cycle)[0]


def shortest_paths(
    edge_index: Tensor,
    weights: Tensor | None,
    source: Any,
    *,
    num_nodes: int,
    on_negative_cycle: str = "raise",
) -> Paths:
    """`distances`, with the tree that its gradient follows.

    >>> shortest_paths(torch.tensor([[0, 1], [1, 2]]), None, 0, num_nodes=3).predecessors
    tensor([-1,  0,  1])
    """
    found, edges = _solve(edge_index, weights, source, num_nodes, on_negative_cycle)
    tails = torch.nn.functional.pad(edge_index[0].long(), (0, 1), value=-1)
    return Paths(found, tails[edges.long()], edges.long())


def _mask(
    edge_index: Tensor, weights: Tensor, sources: Tensor, targets: Tensor, n: int, mark: bool
) -> tuple[Tensor, Tensor]:
    found, edges = torch_ops.shortest_paths(edge_index, weights, sources, n, mark, False)
    at_target = torch.zeros_like(found).scatter(1, targets, 1.0)
    return torch_ops.tree_gradient(edge_index, edges, at_target, False), found.gather(1, targets)


class _BlackBox(torch.autograd.Function):
    @staticmethod
    def forward(  # type: ignore[override]
        ctx: Any,
        weights: Tensor,
        edge_index: Tensor,
        sources: Tensor,
        targets: Tensor,
        n: int,
        smoothing: float,
    ) -> Tensor:
        mask, _ = _mask(edge_index, weights, sources, targets, n, False)
        ctx.save_for_backward(weights, edge_index, sources, targets, mask)
        ctx.n, ctx.smoothing = n, smoothing
        return mask

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        weights, edge_index, sources, targets, mask = ctx.saved_tensors
        moved = torch.maximum(weights + ctx.smoothing * gradient, weights.clamp(max=0))
        other, length = _mask(edge_index, moved, sources, targets, ctx.n, True)
        change = torch.where(length > -math.inf, other - mask, 0) / ctx.smoothing
        return change.sum_to_size(weights.shape), None, None, None, None, None


def _check_positive(value: Any, name: str) -> None:
    if not torch.compiler.is_compiling() and not 0 < value < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value}")


def _check_nodes(nodes: Tensor, num_nodes: int, role: str) -> None:
    if not torch.compiler.is_compiling():
        torch_ops.check_nodes(nodes, num_nodes, role)


def path_mask(
    edge_index: Tensor,
    weights: Tensor,
    source: Any,
    target: Any,
    *,
    num_nodes: int,
    smoothing: float = 10.0,
) -> Tensor:
    """1 on the edges of the shortest path and 0 elsewhere, with Vlastelica et al.'s gradient.

    The backward pass solves again at `weights + smoothing * gradient`. No path gives all 0.

    >>> path_mask(torch.tensor([[0, 0, 1], [2, 1, 2]]), torch.tensor([5.0, 1.0, 1.0]), 0, 2, num_nodes=3)
    tensor([0., 1., 1.])
    """
    shape, rows, (sources, targets) = _rows(edge_index, weights, source, target)
    _check_positive(smoothing, "smoothing")
    _check_nodes(targets, num_nodes, "target")
    mask = _BlackBox.apply(rows, edge_index, sources, targets, num_nodes, smoothing)
    return mask.reshape(*shape, edge_index.shape[1])


def soft_distances(
    edge_index: Tensor,
    weights: Tensor,
    source: Any,
    *,
    num_nodes: int,
    temperature: Any,
    max_hops: int,
) -> Tensor:
    """`-T log sum exp(-weight / T)` over all walks of at most `max_hops` edges.

    The gradient is the expected number of times that each edge is used.

    >>> twice = torch.tensor([[0, 0], [1, 1]])
    >>> soft_distances(twice, torch.ones(2), 0, num_nodes=2, temperature=1, max_hops=1)
    tensor([0.0000, 0.3069])
    """
    shape, rows, (sources,) = _rows(edge_index, weights, source)
    _check_positive(temperature, "temperature")
    _check_nodes(sources, num_nodes, "source")
    if not torch.compiler.is_compiling():
        checks.whole_number(max_hops, "max_hops", 0)
        torch_ops.topology(edge_index, num_nodes)
        if (wrong := ~(rows > -math.inf)).any():
            raise InputError(f"edge {int(wrong.nonzero()[0, 1])}: the weight is NaN or -inf")
    tails, heads = edge_index[0], edge_index[1].long().expand(len(sources), -1)
    start = rows.new_full((len(sources), num_nodes), math.inf).scatter(1, sources, 0.0)
    at_source = start == 0

    def extend(found: Tensor, rows: Tensor) -> Tensor:
        # Infinities are masked before any arithmetic, or their gradients would be NaN.
        usable = (found[:, tails] < math.inf) & (rows < math.inf)
        offers = torch.where(usable, found[:, tails], 0) + torch.where(usable, rows, 0)
        least = start.scatter_reduce(
            1, heads, torch.where(usable, offers.detach(), math.inf), "amin"
        )
        reached = least < math.inf
        least = torch.where(reached, least, 0)
        terms = usable * torch.exp(
            torch.where(usable, least.gather(1, heads) - offers, 0) / temperature
        )
        mass = (at_source * torch.exp(at_source * least / temperature)).scatter_add(1, heads, terms)
        return torch.where(
            reached, least - temperature * torch.where(reached, mass, 1).log(), math.inf
        )

    found = start
    for _ in range(max_hops):
        found = checkpoint(extend, found, rows, use_reentrant=False)
    return found.reshape(*shape, num_nodes)


def grid(costs: Tensor, *, connectivity: int = 4) -> tuple[Tensor, Tensor]:
    """`edge_index` and weights for costs of shape (..., height, width).

    An edge weighs what the cell that it enters costs. Cell (r, c) is node `r * width + c`.

    >>> distances(*grid(torch.tensor([[1.0, 9.0], [2.0, 3.0]])), 0, num_nodes=4)
    tensor([0., 9., 2., 5.])
    """
    edge_index = torch.tensor(
        grid_edges(tuple(costs.shape[-2:]), connectivity), device=costs.device
    )
    cells = costs.flatten(-2)
    return edge_index, cells.gather(-1, edge_index[1].expand(*cells.shape[:-1], -1))


def all_pairs(
    edge_index: Tensor, weights: Tensor | None = None, *, batch: Tensor, fill: float = math.inf
) -> Tensor:
    """Distances of shape (graphs, most nodes, most nodes) within each graph of a PyG batch.

    `batch` gives each node's graph, in ascending order. `fill` stands for padding and for no path.

    >>> all_pairs(torch.tensor([[0], [1]]), batch=torch.tensor([0, 0, 1]), fill=-1).tolist()
    [[[0.0, 1.0], [-1.0, 0.0]], [[0.0, -1.0], [-1.0, -1.0]]]
    """
    weights = _floats(edge_index, weights)
    if weights.dim() != 1 or batch.dim() != 1 or (batch.diff() < 0).any() or (batch[:1] < 0).any():
        raise InputError("weights and batch must be vectors, and batch must ascend from 0 or more")
    _check_nodes(edge_index, len(batch), "the end")
    edge_index, batch = edge_index.long(), batch.long()
    graphs = batch[edge_index[0]]
    if (crossing := graphs != batch[edge_index[1]]).any():
        raise InputError(f"edge {int(crossing.nonzero()[0])} joins two graphs of the batch")
    sizes = batch.bincount()
    most, firsts = int(sizes.max()) if len(batch) else 0, sizes.cumsum(0) - sizes
    places = torch.arange(len(batch), device=batch.device) - firsts[batch]
    tables = weights.new_full((len(sizes), most, most), math.inf)
    tracked = weights.requires_grad and torch.is_grad_enabled()
    if (
        weights.is_cpu
        and not tracked
        and most <= _DENSE_UP_TO
        and ((weights >= 0) & (weights < 1e30)).all()
    ):
        cells = (graphs * most + places[edge_index[0]]) * most + places[edge_index[1]]
        tables.view(-1).scatter_reduce_(0, cells, weights.detach(), "amin")
        tables[batch, places, places] = 0
        close_tables(tables.numpy(), sizes.numpy(), torch.get_num_threads(), openmp.share)
    else:
        # The graphs do not touch, so one solve serves the i-th node of every graph at once.
        steps = torch.arange(most, device=batch.device)[:, None]
        sources = torch.where(steps < sizes, firsts + steps, -1)
        found, _ = torch_ops.shortest_paths(
            edge_index, weights[None], sources, len(batch), False, True
        )
        tables[batch, :, places] = found.T
    return tables if fill == math.inf else tables.nan_to_num(posinf=fill)
