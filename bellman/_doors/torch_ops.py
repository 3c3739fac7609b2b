"""The two custom operators under `bellman.torch`: a batch of solves, and its gradient."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from bellman._core.edges import dtype_name
from bellman._core.errors import InputError
from bellman._core.model import Model, from_arrays
from bellman._doors.questions import choice_for
from bellman._engines.cpu.machine import openmp, team
from bellman._engines.cpu.trees import gradients as along_trees
from bellman._solving.batch import Batch, solve_batch

_KEPT = 4  # topologies
_topologies: list[tuple[Tensor, Model]] = []


def topology(edge_index: Tensor, num_nodes: int) -> Model:
    """The checked graph for these edges, with whatever has been prepared for it.

    It is found by content: a tensor's address and version say nothing once NumPy shares it.
    """
    global _topologies
    for known, graph in _topologies:
        alike = (graph.num_nodes, known.device, known.dtype) == (
            num_nodes,
            edge_index.device,
            edge_index.dtype,
        )
        if alike and torch.equal(known, edge_index):
            return graph
    known = edge_index.clone()
    graph = from_arrays(known[0], known[1], None, num_nodes=num_nodes)
    _topologies = [(known, graph), *_topologies[: _KEPT - 1]]
    return graph


def check_nodes(nodes: Any, num_nodes: int, role: str, least: int = 0) -> None:
    if (wrong := (nodes < least) | (nodes >= num_nodes)).any():
        node = int(nodes[wrong][0])
        raise InputError(
            f"{role} {node} is not a node of the graph, whose nodes are 0..{num_nodes - 1}"
        )


@torch.library.custom_op("bellman::shortest_paths", mutates_args=())
def shortest_paths(
    edge_index: Tensor, weights: Tensor, sources: Tensor, num_nodes: int, mark: bool, padded: bool
) -> tuple[Tensor, Tensor]:
    """Distances and last edges, (rows, n), from weights (1 or rows, m) and sources (rows, k).

    If `padded`, a source of -1 is none.
    """
    graph, starts = topology(edge_index, num_nodes), sources.cpu().numpy()
    check_nodes(starts, num_nodes, "source", -padded)
    dtype = np.dtype(dtype_name(weights))
    batch = Batch(
        graph,
        starts.astype(np.int32, order="C"),
        weights.detach().contiguous(),
        mark=mark,
        canonical=True,
        dtype=dtype,
        wanted=["edges"],
    )
    choice = choice_for(graph, threads=torch.get_num_threads())
    tables = next(solve_batch(batch, choice, share=openmp.share))
    found, edges = map(torch.from_numpy, (tables.distances, tables.trees["edges"]))
    return found.to(weights.device), edges.to(weights.device)


@shortest_paths.register_fake
def _(
    edge_index: Tensor, weights: Tensor, sources: Tensor, num_nodes: int, mark: bool, padded: bool
) -> tuple[Tensor, Tensor]:
    shape = (sources.shape[0], num_nodes)
    return weights.new_empty(shape), weights.new_empty(shape, dtype=torch.int32)


@torch.library.custom_op("bellman::tree_gradient", mutates_args=())
def tree_gradient(edge_index: Tensor, edges: Tensor, gradients: Tensor, shared: bool) -> Tensor:
    """For each edge, the sum of the gradients of the nodes whose paths use it; one row if `shared`."""
    rows, n = edges.shape
    shape = (1 if shared else rows, edge_index.shape[1])
    if not gradients.is_cpu:
        return by_doubling(edge_index[0], edges, gradients, gradients.new_zeros(shape))
    tails = edge_index[0].contiguous().numpy()
    trees, values = edges.contiguous().numpy(), gradients.detach().contiguous().numpy()
    totals = np.zeros(shape, values.dtype)  # lazily zeroed, and without waking torch's threads

    def work(run: slice) -> None:
        spare = np.empty(n, values.dtype), np.empty((3, n + 1), np.int32)
        along_trees.tree_gradient(
            tails, trees[run], values[run], *spare, totals if shared else totals[run]
        )

    team.in_runs(work, rows, 2 * n, 1 if shared else torch.get_num_threads(), share=openmp.share)
    return torch.from_numpy(totals)


def by_doubling(tails: Tensor, edges: Tensor, gradients: Tensor, out: Tensor) -> Tensor:
    """The same on any device, in O(log depth) steps. Column n collects what has no parent."""
    n, m, edges = edges.shape[1], len(tails), edges.long()
    if not m:
        return out
    above = torch.nn.functional.pad(
        torch.where(edges >= 0, tails[edges], n).long(), (0, 1), value=n
    )
    sums = torch.nn.functional.pad(gradients, (0, 1))
    while bool((above < n).any()):
        sums, above = sums.scatter_add(1, above, sums), above.gather(1, above)
    offsets = torch.arange(len(edges), device=edges.device)[:, None] % len(out) * m
    used = edges >= 0
    return out.view(-1).index_add_(0, (edges + offsets)[used], sums[:, :n][used]).view_as(out)


@tree_gradient.register_fake
def _(edge_index: Tensor, edges: Tensor, gradients: Tensor, shared: bool) -> Tensor:
    return gradients.new_empty((1 if shared else edges.shape[0], edge_index.shape[1]))


def _remember(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
    ctx.save_for_backward(inputs[0], output[1])
    ctx.shared = inputs[1].shape[0] == 1


def _backward(ctx: Any, gradients: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
    edge_index, edges = ctx.saved_tensors
    return (
        None,
        tree_gradient(edge_index, edges, gradients, bool(ctx.shared)),
        None,
        None,
        None,
        None,
    )


shortest_paths.register_autograd(_backward, setup_context=_remember)
