"""What the benchmarks share: processes of their own, a unit of time, memory, and tables."""

import argparse
import importlib.metadata
import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyspiel


class TimedNetwork:
    """A function for a `TensorPolicy` that plays every action, and adds up its own seconds."""

    seconds = 0.0

    def __call__(self, player: int, tensors: np.ndarray, legal: np.ndarray) -> np.ndarray:
        start = time.perf_counter()
        chances = legal * np.linspace(1, 2, legal.shape[1], dtype=np.float32)
        chances /= chances.sum(axis=1, keepdims=True)
        self.seconds += time.perf_counter() - start
        return chances


def chosen(parts: Collection[str], usage: str) -> list[str]:
    """The parts of a benchmark that the command line names, or else all of them."""
    parser = argparse.ArgumentParser(description=usage.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    names = parser.parse_args().parts or list(parts)
    if not set(names) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    return names


def run_parts(parts: Mapping[str, Callable[[float], None]], usage: str) -> None:
    """Measures the unit of time, and passes it to each chosen part."""
    names = chosen(parts, usage)
    print_machine()
    unit = isolated(time_unit)
    print(f"One unit is {unit:.2f} s.")
    for name in names:
        parts[name](unit)


def isolated(function: Callable, *arguments: object):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_unit() -> float:
    """The median time of 100 iterations of OpenSpiel's CFR+ on Leduc poker."""
    times = []
    for _ in range(5):
        solver = pyspiel.CFRPlusSolver(pyspiel.load_game("leduc_poker"))
        start = time.perf_counter()
        for _ in range(100):
            solver.evaluate_and_update_policy()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def print_machine() -> None:
    version = importlib.metadata.version("open_spiel")
    print(f"Python {platform.python_version()}, OpenSpiel {version}, {os.cpu_count()} cores")


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
