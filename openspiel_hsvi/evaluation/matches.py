"""A statistical check of a policy whose tree is too large: matches against OpenSpiel's bots."""

import itertools
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyspiel
from open_spiel.python.algorithms import ismcts, mcts

from openspiel_hsvi.adapters.factoring.game import FactoredGame, child
from openspiel_hsvi.adapters.hooks import utility_range, vast_deal_of
from openspiel_hsvi.adapters.information import IDLE, has_strings
from openspiel_hsvi.adapters.playing import draw, play_out
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.defaults import MATCH_RISK
from openspiel_hsvi.runtime.reporting import flipped

_MAX_GAMES = 2000
_SIMULATIONS = 50
_WORLDS = 8  # that IS-MCTS samples for a move
_TRIES = 200

_Opponent = Callable[[pyspiel.State], int]


@dataclass(frozen=True, kw_only=True)
class Match:
    """The games that a policy played against one of OpenSpiel's bots, in a `CrossCheck`.

    Attributes:
        opponent: The bot: "random", "mcts" or "is-mcts".
        player: The policy's seat, 0 or 1.
        status: "disagrees" if the whole interval is on the wrong side of that seat's bound,
            "skipped" if the bot cannot play the game, and otherwise "agrees".
        games: The number of games that were played.
        mean: Player 0's mean return, whichever seat the policy had, or its mean cost if the
            result's bounds are on that. None if it was skipped.
        interval: Hoeffding's interval for the expectation of that, at 99.9%. None if it was
            skipped.
        note: Why the match disagrees or was skipped, or else "".
    """

    opponent: str
    player: int
    status: Literal["agrees", "disagrees", "skipped"]
    games: int = 0
    mean: float | None = None
    interval: tuple[float, float] | None = None
    note: str = ""


def play_matches(problem: GameProblem, result: Result, time_limit: float | None) -> list[Match]:
    """Plays each player's strategy against each bot. The matches share the time limit."""
    game = problem.factored
    form = problem.game if game is None else game.game
    if form.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        form = pyspiel.convert_to_turn_based(form)
    names = ["random"] if game is None else ["random", "mcts" if game.is_markov else "is-mcts"]
    obstacle = "" if game is None or game.is_markov else _obstacle_to_is_mcts(game)
    generator, matches = random.Random(0), []
    seconds = math.inf if time_limit is None else time_limit / 2 / (len(names) - bool(obstacle))
    for name, player in itertools.product(names, (0, 1)):
        end, returns = time.perf_counter() + seconds, list[float]()
        if game is None or name == "random":
            opponent = pyspiel.make_uniform_random_bot(1 - player, generator.getrandbits(31)).step
        elif obstacle:
            matches.append(Match(opponent=name, player=player, status="skipped", note=obstacle))
            continue
        elif game.is_markov:
            opponent = _mcts(game, form, 1 - player, generator)
        else:
            opponent = _is_mcts(game, form, 1 - player, generator, end)
        while not returns or (len(returns) < _MAX_GAMES and time.perf_counter() < end):
            returns.append(_play(form, result, player, opponent, generator))
        matches.append(_judged(problem.game, result, name, player, returns))
    return matches


def in_costs(match: Match) -> Match:
    if match.mean is None or match.interval is None:
        return match
    return replace(match, mean=0.0 - match.mean, interval=flipped(*match.interval, is_cost=True))


def _obstacle_to_is_mcts(game: FactoredGame) -> str:
    if vast_deal_of(game.game):
        return "the deals are too many to resample"
    return "" if has_strings(game.game) else "the game has no information-state strings"


def _judged(
    game: pyspiel.Game, result: Result, name: str, player: int, returns: list[float]
) -> Match:
    least, most = utility_range(game)
    side = ("lower", "upper")[player ^ (result.objective == "cost")]
    # Hoeffding's inequality, for every number of games at once: the clock picks that number.
    count, mean = len(returns), float(np.mean(returns))
    radius = (most - least) * math.sqrt(math.log(2 * _MAX_GAMES / MATCH_RISK) / (2 * count))
    low, high = max(mean - radius, least), min(mean + radius, most)
    is_wrong = low > result.upper_bound if player else high < result.lower_bound
    return Match(
        opponent=name,
        player=player,
        status="disagrees" if is_wrong else "agrees",
        games=count,
        mean=mean,
        interval=(low, high),
        note=f"the bot beats the {side} bound" * is_wrong,
    )


def _play(
    form: pyspiel.Game, result: Result, player: int, opponent: _Opponent, generator: random.Random
) -> float:
    def choose(state: pyspiel.State, mover: int) -> int:
        if mover != player:
            return opponent(state)
        return draw(result.policy.action_probabilities(state, player), generator)

    return play_out(form, choose, generator).returns()[0]


def _mcts(
    game: FactoredGame, form: pyspiel.Game, player: int, generator: random.Random
) -> _Opponent:
    """OpenSpiel's MCTS bot. It sees the whole state, so it gets one without our pending choice."""
    seed = generator.getrandbits(31)
    evaluator = pyspiel.RandomRolloutEvaluator(1, seed)
    bot = pyspiel.MCTSBot(form, evaluator, 2 * game.scale, _SIMULATIONS, 100, False, seed, False)

    def step(state: pyspiel.State) -> int:
        actions = [a for _, joint, chance, _ in game.replay(state) for a in (*joint, *chance)]
        return bot.step(_state_after(form, actions, player, generator))

    return step


def _is_mcts(
    game: FactoredGame, form: pyspiel.Game, player: int, generator: random.Random, end: float
) -> _Opponent:
    """OpenSpiel's IS-MCTS bot. The factoring resamples its states, which few games can do.

    Once the clock has passed `end`, the bot finishes its game at random.
    """
    numbers = np.random.RandomState(generator.getrandbits(31))
    evaluator = mcts.RandomRolloutEvaluator(1, numbers)
    bot = ismcts.ISMCTSBot(form, evaluator, 2 * game.scale, _SIMULATIONS, _WORLDS, numbers)

    def resample(state: pyspiel.State, _: int) -> pyspiel.State:
        moves = [(move[1][player], game.seen(*move)[player]) for move in game.replay(state)]
        for _ in range(_TRIES):
            if time.perf_counter() > end:
                break
            if (actions := _explanation(game, player, moves, generator)) is not None:
                return _state_after(form, actions, player, generator)
        raise _Unexplained

    def step(state: pyspiel.State) -> int:
        try:
            return int(bot.step(state))
        except _Unexplained:
            return generator.choice(state.legal_actions())

    bot.set_resampler(resample)
    return step


class _Unexplained(Exception):
    """Random tries have found no history that fits what the player saw."""


def _explanation(
    game: FactoredGame, player: int, moves: list[tuple[int, object]], generator: random.Random
) -> list[int] | None:
    """A random history in which the player has these actions and observations, if one is found."""
    state, actions = game.game.new_initial_state(), list[int]()
    for number, (own, seen) in enumerate(moves):
        menus = game.menus(state) if number else ((IDLE,), (IDLE,))
        for _ in range(_TRIES if own in menus[player] else 0):
            joint = tuple(own if p == player else generator.choice(menus[p]) for p in (0, 1))
            chance, after = game.sampled(child(state, joint), generator)
            if not after.is_terminal() and game.seen(state, joint, chance, after)[player] == seen:
                break
        else:
            return None
        state, actions = after, [*actions, *joint, *chance]
    return actions


def _state_after(
    form: pyspiel.Game, actions: list[int], player: int, generator: random.Random
) -> pyspiel.State:
    """The player's turn after whole moves. An unseen choice before it is made up."""
    state = form.new_initial_state()
    for action in actions:
        if action != IDLE:
            state.apply_action(action)
    if state.current_player() != player:
        state.apply_action(generator.choice(state.legal_actions()))
    return state
