"""Filling the cache of compiled code ahead of time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.cfr.regrets import VARIANTS, Regrets
from openspiel_hsvi.algorithms.hsvi.beliefs.belief_strategies import ControllerStrategy
from openspiel_hsvi.algorithms.hsvi.beliefs.initial_bounds import (
    blind_and_informed,
    give_head_start,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp import PomdpBounds
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.algorithms.solve import solve
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.policies.users.reading import read_plan
from openspiel_hsvi.policies.users.recurrent import RecurrentPolicy
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest

_POKER = "universal_poker(numRanks=3,numSuits=2)"
# Small games which between them call every kernel, with the types that any other game does.
_RUNS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("kuhn_poker", {"moves_per_stage": 1}),
    ("kuhn_poker", {"method": "lp"}),
    ("kuhn_poker", {"method": "cfr+"}),
    *(("kuhn_poker", {"method": name}) for name in ("mmd", "omd", "egt", "do", "omg-hsvi")),
    *(
        (game, {"method": name, "factoring": "built-in", "iterations": 20})
        for game in ("liars_dice(dice_sides=2)", _POKER)
        for name in ("mmd", "omd", "do")
    ),
    ("liars_dice(dice_sides=2)", {"factoring": "built-in"}),
    ("goofspiel(num_cards=3,imp_info=True)", {"factoring": "built-in"}),
    ("goofspiel(num_cards=3)", {"factoring": "built-in"}),
    ("markov_soccer(horizon=4)", {}),
    ("oshi_zumo(coins=101,size=0,min_bid=1)", {}),
    ("liars_dice(numdice=2,dice_sides=4)", {}),
    ("hsvi_mabc(horizon=3)", {}),
    ("hsvi_adversarial_tiger(horizon=5)", {}),
    ("hsvi_tiger(horizon=3)", {}),
    ("hsvi_pursuit_evasion(horizon=3)", {}),
)

# Each payoff operator, with regrets in either precision, and a network's answers in either.
_FORMS: tuple[tuple[str, str | None], ...] = (
    (_POKER, "built-in"),
    ("goofspiel(num_cards=3,imp_info=True)", "built-in"),
    ("dark_hex(board_size=2)", "built-in"),
    ("liars_dice", None),
    ("hsvi_adversarial_tiger(horizon=6)", None),
    ("hsvi_adversarial_tiger(horizon=9)", None),
)


def compile_all() -> list[Path]:
    """Compiles every kernel that is not in the cache, and returns the folders that hold them.

    Raises:
        InputError: Some compiled code could not be stored.
    """
    for _ in _exercise():
        if failure := next((cache.failure for cache in compiled.caches if cache.failure), None):
            raise InputError(
                f"the compiled code cannot be stored: {failure}. "
                "Set NUMBA_CACHE_DIR to a folder that can be written, and has room."
            )
    return sorted({folder for cache in compiled.caches for folder in cache.used})


def _exercise() -> Iterator[None]:
    """Runs every kernel. It yields after each game, so that a failing cache is noticed early."""
    for game, options in _RUNS:
        result = solve(game, epsilon=0.01, memory_limit=None, **options)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        # Some strategies have kernels of their own.
        state = result.policy.game.new_initial_state()
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(state.chance_outcomes()[0][0])
            elif state.is_simultaneous_node():
                state.apply_actions([_likeliest(result.policy, state, p) for p in (0, 1)])
            else:
                state.apply_action(_likeliest(result.policy, state, state.current_player()))
        yield
    _run_late_pomdp_kernels()
    river = solve("hsvi_holdem", "dcfr+", 10.0, iterations=1).policy  # It has single precision.
    SequenceFormGame(river.game).plan(river, 0)
    treeplex = SequenceFormGame("kuhn_poker").treeplexes[0]
    treeplex.behaviour(treeplex.uniform())  # Only users' methods call this.
    yield
    for game, factoring in _FORMS:
        problem = open_problem(GameSpec(game, factoring=factoring), Purpose.ITERATE).playable()
        sequences = choose_sequences(problem, Purpose.ITERATE, FormRequest(game, REGRETS, Budget()))
        Regrets(sequences.form, VARIANTS["cfr"], sequences.folded).iterate(1)
        for kind in (np.float32, np.float64):
            read_plan(sequences, TensorPolicy(game, partial(_uniform, kind)), 1)
        read_plan(sequences, RecurrentPolicy(game, _uniform_step, 0.0), 1)
        yield


def _run_late_pomdp_kernels() -> None:
    """Runs the kernels that only a large POMDP, a long search or a query needs."""
    # The agent guesses a coin that never turns, of which it gets a noisy sight.
    sight, budget = [[0.8, 0.2], [0.2, 0.8]], Budget()
    model = POMDP(np.stack([np.eye(2)] * 2, axis=1), [sight, sight], np.eye(2), discount=0.5)
    graph = BlockGraph(game := tabulate(model, None, None))
    blind, informed = blind_and_informed(graph, budget)
    give_head_start(graph, blind[0], informed[0], budget)
    bounds = PomdpBounds(graph, budget)
    bounds.relax()
    bounds.back_up(Visit(*bounds.begin(), 0.0, 1), None)
    ControllerStrategy(graph, bounds.lower.controller, -1, True).action_bounds(game, game.start, 0)


def _uniform(kind: type, player: int, tensors: NDArray, legal: NDArray) -> NDArray:
    return (legal / legal.sum(axis=1, keepdims=True)).astype(kind)


def _uniform_step(player: int, tensors: NDArray, legal: NDArray, memory: NDArray) -> tuple:
    return _uniform(np.float64, player, tensors, legal), memory


def _likeliest(policy: Any, state: Any, player: int) -> int:
    probabilities = policy.action_probabilities(state, player)
    return max(probabilities, key=probabilities.get)
