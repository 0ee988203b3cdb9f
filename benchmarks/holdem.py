"""Hold'em: Libratus's endgames, flop hold'em, and small poker games.

    python benchmarks/holdem.py [endgames] [small] [flop] [stream] [network]

The endgames need their ranges: set OPENSPIEL_HSVI_CORPUS to a folder with `poker/subgame1.txt` to
`poker/subgame3.txt`. The part `network` needs PyTorch, and is no timing.
"""

import os
import random
import time
from pathlib import Path

import numpy as np
import pyspiel
from harness import isolated, peak_megabytes, print_header, print_row, run_parts
from operators import time_evaluations

import openspiel_hsvi as hsvi

LIMIT = "universal_poker(betting=limit,numPlayers=2,{})"
FLOP_HOLDEM = LIMIT.format(
    "numRounds=2,blind=50 100,raiseSize=100 100,firstPlayer=1 2,maxRaises=3 3,numSuits=4,"
    "numRanks=13,numHoleCards=2,numBoardCards=0 3"
)
# Each with its gap.
SMALL = {
    "Big Leduc": (
        LIMIT.format(
            "numRounds=2,blind=1 1,raiseSize=2 4,firstPlayer=1 1,maxRaises=6 6,numSuits=2,"
            "numRanks=12,numHoleCards=1,numBoardCards=0 1"
        ),
        0.01,
    ),
    "`universal_poker`": ("universal_poker", 0.01),
    "four streets of 12 cards": (
        LIMIT.format(
            "numRounds=4,blind=1 1,raiseSize=2 2 4 4,firstPlayer=1 1 1 1,maxRaises=2 2 2 2,"
            "numSuits=4,numRanks=3,numHoleCards=1,numBoardCards=0 1 1 1"
        ),
        0.01,
    ),
}
# The board, the pot and the gap, and postflop-solver's time for that in units.
ENDGAMES = {
    3: ("4s8hTc9h2s", 500, 0.5, 1.0),
    2: ("Ts6hAh7c", 4780, 4.78, 8.3),
    1: ("7s9h9cTc", 500, 0.5, 220),
}
STACK = 20_000  # of each player, before the hand
METHODS = "dcfr+", "dcfr"
PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def ranges_of(number: int) -> Path:
    return Path(os.environ.get("OPENSPIEL_HSVI_CORPUS", ""), "poker", f"subgame{number}.txt")


def warm_up(method: str) -> None:
    """Imports the modules and loads the kernels, for either precision."""
    for epsilon in (1e4, 1e-9):
        hsvi.solve(hsvi.holdem("2c3d4h5s7s", 100, 1000), method, epsilon, iterations=1)


def cells_of(result: hsvi.Result, seconds: float, unit: float) -> list[str]:
    bounds = f"[{result.lower_bound:.6g}, {result.upper_bound:.6g}]"
    return [
        bounds,
        f"{result.iterations:,}",
        f"{seconds / unit:.3g}",
        f"{peak_megabytes():,.0f} MB",
    ]


def solve_endgame(number: int, method: str, unit: float) -> list[str]:
    board, pot, gap, _ = ENDGAMES[number]
    ranges = np.array(ranges_of(number).read_text().split(), float)
    warm_up(method)
    start = time.perf_counter()
    game = hsvi.holdem(board, pot, STACK - pot // 2, ranges, [0.5, 1, "all-in"], [1, "all-in"])
    result = hsvi.solve(game, method, gap)
    return cells_of(result, time.perf_counter() - start, unit)


def endgames(unit: float) -> None:
    print_header("endgame", "method", "bounds", "iterations", "units", "memory", "postflop-solver")
    for number, (*_, peer) in ENDGAMES.items():
        for method in METHODS if ranges_of(number).exists() else ():
            cells = isolated(solve_endgame, number, method, unit)
            print_row(str(number), f"`{method}`", *cells, str(peer))


def solve_small(game: str, gap: float, unit: float) -> list[str]:
    warm_up(METHODS[0])
    result = hsvi.solve(game, METHODS[0], gap, restore_recall=True)
    return cells_of(result, result.seconds, unit)


def small(unit: float) -> None:
    print_header("game", "bounds", "iterations", "units", "memory", "a network: first, later call")
    for name, (game, gap) in SMALL.items():
        (first, *later), *_ = isolated(time_evaluations, game, {"restore_recall": True})
        calls = f"{first / unit:.2g}, {max(later) / unit:.2g} units"
        print_row(name, *isolated(solve_small, game, gap, unit), calls)


def solve_flop(unit: float) -> list[str]:
    warm_up(METHODS[0])
    result = hsvi.solve(FLOP_HOLDEM, METHODS[0], 0.2)
    cells, start = cells_of(result, result.seconds, unit), time.perf_counter()
    report = hsvi.evaluate(FLOP_HOLDEM, result.policy)
    assert report.nash_conv <= result.gap
    return [*cells, f"{(time.perf_counter() - start) / unit:.2g} units"]


def flop(unit: float) -> None:
    print_header("bounds", "iterations", "units", "memory", "`evaluate` of that policy")
    print_row(*isolated(solve_flop, unit))


def stream(unit: float) -> None:
    (seconds,), inside, exploitability, memory = isolated(time_evaluations, FLOP_HOLDEM, {}, 1)
    print_header("`evaluate` of a `TensorPolicy`", "the function", "exploitability", "memory")
    units = (f"{own / unit:.0f} units" for own in (seconds, inside))
    print_row(*units, f"{exploitability:.6f}", f"{memory:,.0f} MB")


def examples(policy: hsvi.CertifiedPolicy, count: int) -> list[np.ndarray]:
    """The tensors, the legal actions and the policy's rows in games that mostly follow it."""
    rows, generator = [], random.Random(0)
    while len(rows) < count:
        state = policy.game.new_initial_state()
        while not state.is_terminal():
            actions, chances = state.legal_actions(), None
            if not state.is_chance_node():
                row = policy.action_probabilities(state)
                wanted = [row.get(a, 0) for a in range(policy.game.num_distinct_actions())]
                tensor = np.array(state.information_state_tensor(), np.float32)
                rows.append((tensor, state.legal_actions_mask(), wanted))
                chances = [row[action] + 0.1 for action in actions]
            state.apply_action(generator.choices(actions, chances)[0])
    return [np.array(column, np.float32) for column in zip(*rows, strict=True)]


def network(unit: float) -> None:
    """Draws the solution's first move, and measures a network that has learnt to imitate it."""
    import torch

    result = hsvi.solve(FLOP_HOLDEM, METHODS[0], 0.05)
    print(f"The value is in [{result.lower_bound:.5f}, {result.upper_bound:.5f}].", flush=True)
    hsvi.plot_range(FLOP_HOLDEM, result.policy, path=PICTURES / "flop-holdem.png")
    tensors, legal, wanted = map(torch.from_numpy, examples(result.policy, 500_000))
    del result
    torch.manual_seed(0)
    torch.set_num_threads(1)
    layers = torch.nn.Linear(tensors.shape[1], 32), torch.nn.Linear(32, 32)
    net = torch.nn.Sequential(
        layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), torch.nn.Linear(32, legal.shape[1])
    )
    optimiser = torch.optim.Adam(net.parameters(), 3e-3)
    for rows in torch.randint(len(tensors), (20_000, 512)):
        optimiser.zero_grad()
        logits = net(tensors[rows]) - 1e4 * (1 - legal[rows])
        torch.nn.functional.cross_entropy(logits, wanted[rows]).backward()
        optimiser.step()

    @torch.no_grad()
    def play(player: int, tensors: np.ndarray, legal: np.ndarray) -> torch.Tensor:
        logits = net(torch.from_numpy(tensors)).masked_fill(~torch.from_numpy(legal), -torch.inf)
        return logits.T.softmax(dim=0).T

    print_header("policy", "exploitability, in milli-big-blinds")
    policies = {"uniform": pyspiel.UniformPolicy(), "network": hsvi.TensorPolicy(FLOP_HOLDEM, play)}
    for name, policy in policies.items():
        print_row(name, f"{10 * hsvi.exploitability(FLOP_HOLDEM, policy):.1f}")


if __name__ == "__main__":
    parts = endgames, small, flop, stream, network
    run_parts({part.__name__: part for part in parts}, __doc__)
