"""The four papers' experiments, repeated on this machine."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import bellman
from bellman._methods import interpreting

from . import graphs
from .harness import Record, in_turn
from .report import figure, markdown, times
from .single import Plan, built, check

_GNUTELLA = {
    "08.txt.gz": 20_777,
    "05.txt": 31_839,
    "04.txt": 39_994,
    "25.txt": 54_705,
    "30.txt": 88_328,
    "31.txt": 147_892,
}
_SCALING: Record = {
    "basic": {"method": "basic"},
    "private, block copy": {"method": "private", "options": {"copy": "block"}},
    "private, element copy": {"method": "private", "options": {"copy": "element"}},
    "critical": {"method": "critical"},
}
_TRITON = ("two_kernel", "node", "edge")


def _gnutella(plan: Plan) -> Iterator[tuple[str, graphs.Arrays]]:
    """The SNAP graphs with weights 1..10; without them, random graphs with as many edges."""
    for name, m in list(_GNUTELLA.items())[: plan.size(6, 2)]:
        if path := plan.public(f"snap/p2p-Gnutella{name}"):
            graph = bellman.read(path)
            yield (
                f"gnutella{name[:2]}",
                graphs.uniform(graphs.Arrays(graph.num_nodes, *graph.edges()), 10),
            )
        else:
            yield f"random {m:,}", graphs.random(m // 3, m, 10)


def _measure(graph: bellman.Graph, source: int, runs: int, **variants: dict[str, Any]) -> Record:
    last: Record = {}

    def proved(answers: Record) -> None:
        check(answers)
        last.update({name: result.stats for name, (_, result) in answers.items()})

    def work(how: dict[str, Any]) -> Any:
        return lambda: (graph, bellman.solve(graph, source, progress=False, **how))

    took = in_turn(runs, proved, **{name: work(how) for name, how in variants.items()})
    return {
        name: {
            "seconds": None if "interpreter" in stats.device else took[name]["median"],
            "rounds": stats.rounds,
            "relaxations": stats.relaxations,
            "serial": 1 - stats.seconds["solve"] / sum(stats.seconds.values()),
        }
        for name, stats in last.items()
    }


def run(plan: Plan) -> Record:
    results: Record = {"flags": {}, "kernels": {}}
    triton = "triton" in dict(bellman.methods())
    for name, arrays in _gnutella(plan):
        graph, source = built(arrays), graphs.sources(arrays, 1)[0]
        methods = {method: {"method": method} for method in ("basic", "two_flag", "frontier")}
        results["flags"][name] = _measure(graph, source, 9, **methods)
        if len(results["flags"]) <= plan.size(2, 1):
            results["flags"][name] |= _measure(
                graph, source, 1, all_rounds={"method": "basic", "options": {"all_rounds": True}}
            )
        # The interpreter takes minutes over the larger graphs.
        if triton and not (interpreting() and len(results["flags"]) > 2):
            kernels = {
                method: {"backend": "triton", "method": method}
                for method in (*_TRITON, "basic", "frontier")
            }
            results["kernels"][name] = _measure(
                graph, source, 0 if interpreting() else 9, **kernels
            )
    n = plan.size(100_000, 20_000)
    graph = built(graphs.shifted(graphs.random(n, 10 * n, 100)))
    cores = os.cpu_count() or 1
    counts = sorted({1, 2, cores, 2 * cores} | {2**k for k in range(cores.bit_length())})
    results["threads"] = {
        name: _measure(graph, 0, 3, **{str(count): {**how, "threads": count} for count in counts})
        for name, how in _SCALING.items()
    }
    results["schedules"] = {
        schedule: _measure(
            graph,
            0,
            3,
            **{
                str(chunk): {"method": "basic", "options": {"schedule": schedule, "chunk": chunk}}
                for chunk in (1, 16, 128, 1024, 4096)
            },
        )
        for schedule in ("static", "dynamic", "guided")
    }
    return results


def _gain(records: Record, slow: str, fast: str, by: str = "seconds") -> float:
    return records[slow][by] / records[fast][by]


def _amdahl(records: Record, threads: int) -> float:
    return 1 / (records["1"]["serial"] + (1 - records["1"]["serial"]) / threads)


def _rate(record: Record) -> float:
    return record["relaxations"] / record["seconds"] / 1e6


def tables(results: Record) -> dict[str, str]:
    flags = [
        [
            "graph",
            "`basic`, ms",
            "`two_flag` in time",
            "in relaxations",
            "`frontier` in time",
            "all n-1 rounds, ms",
        ]
    ]
    for name, found in results["flags"].items():
        gains = [
            _gain(found, "basic", "two_flag"),
            _gain(found, "basic", "two_flag", "relaxations"),
            _gain(found, "basic", "frontier"),
        ]
        whole = figure(1000 * found["all_rounds"]["seconds"]) if "all_rounds" in found else ""
        flags.append([name, figure(1000 * found["basic"]["seconds"]), *map(times, gains), whole])
    kernels = [
        ["graph", *(f"`{method}`" for method in next(iter(results["kernels"].values()), ()))]
    ]
    for name, found in results["kernels"].items():
        cells = [
            f"{r['rounds']} / {r['relaxations']:,}"
            + (f" / {figure(1000 * r['seconds'])} ms" if r["seconds"] else "")
            for r in found.values()
        ]
        kernels.append([name, *cells])
    threads = [
        [
            "method",
            "threads",
            "ms",
            "speed-up",
            "efficiency",
            "Amdahl's bound",
            "million edges a second",
        ]
    ]
    for name, found in results["threads"].items():
        for count, record in found.items():
            gain = _gain(found, "1", count)
            scaling = [
                f"{gain:.2f}",
                f"{gain / int(count):.0%}",
                f"{_amdahl(found, int(count)):.2f}",
            ]
            threads.append(
                [name, count, figure(1000 * record["seconds"]), *scaling, figure(_rate(record))]
            )
    schedules = [["schedule", *(f"chunk {chunk}" for chunk in results["schedules"]["static"])]]
    schedules += [
        [name, *(figure(_rate(record)) for record in found.values())]
        for name, found in results["schedules"].items()
    ]
    made = {"flags": flags, "kernels": kernels, "threads": threads, "schedules": schedules}
    return {name: markdown(rows) for name, rows in made.items() if len(rows) > 1}


def plot(results: Record, path: Path) -> None:
    from matplotlib.figure import Figure

    picture = Figure((11, 7), layout="constrained")
    flags, kernels, threads, schedules = picture.subplots(2, 2).flat

    def bars(axes: Any, groups: Record, series: dict[str, Any]) -> None:
        for at, (label, value) in enumerate(series.items()):
            places = np.arange(len(groups)) + 0.8 * (at + 0.5) / len(series) - 0.4
            axes.bar(
                places, [value(found) for found in groups.values()], 0.8 / len(series), label=label
            )
        axes.set_xticks(range(len(groups)), list(groups), fontsize=8)
        axes.margins(y=0.3)

    flags.axhspan(2.3, 6.7, color="#eeeeee", label="the paper's range, in time")
    bars(
        flags,
        results["flags"],
        {
            f"in {by}": lambda r, by=by: _gain(r, "basic", "two_flag", by)
            for by in ("seconds", "relaxations")
        },
    )
    flags.set(title="two_flag against basic, on the CPU", ylabel="times as good")
    bars(
        kernels,
        results["kernels"],
        {method: lambda r, m=method: r[m]["rounds"] for method in _TRITON},
    )
    kernels.set(title="Triton methods", ylabel="rounds")
    for name, found in results["threads"].items():
        threads.plot(
            list(map(int, found)), [_gain(found, "1", count) for count in found], "o-", label=name
        )
    counts = list(map(int, results["threads"]["basic"]))
    threads.plot(
        counts,
        [_amdahl(results["threads"]["basic"], c) for c in counts],
        "k:",
        label="Amdahl's bound for basic",
    )
    threads.set(
        title=f"Threads, on {results['machine']['cores']} cores",
        xlabel="threads",
        ylabel="speed-up",
        xticks=counts,
    )
    for name, found in results["schedules"].items():
        schedules.semilogx(
            list(map(int, found)), list(map(_rate, found.values())), "o-", label=name
        )
    schedules.set(
        title="Schedules of basic", xlabel="chunk", ylabel="million edges a second", ylim=(0, None)
    )
    for axes in (flags, kernels, threads, schedules):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8)
    picture.savefig(path, dpi=80)
