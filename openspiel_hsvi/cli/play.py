"""`openspiel-hsvi play`."""

import contextlib
import random
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import NeedsCfr, require_choice, shortened

if TYPE_CHECKING:
    import pyspiel

_SECONDS = 60.0


def play(
    game: options.Game,
    player: Annotated[int, typer.Option(help="Your seat: 0 or 1.")] = 0,
    method: Annotated[
        str | None,
        typer.Option(
            help=f"One of {', '.join(METHODS)}.",
            show_default="hsvi, or pdcfr+ for a large phantom game",
        ),
    ] = None,
    epsilon: options.Epsilon = defaults.EPSILON,
    time_limit: Annotated[float, typer.Option(help="The most seconds for solving.")] = _SECONDS,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    factoring: options.Factoring = "auto",
    memory_limit: Annotated[
        float, typer.Option(help="The most gigabytes for solving.")
    ] = defaults.MEMORY_LIMIT,
    seed: Annotated[int | None, typer.Option(help="For chance and for the policy.")] = None,
) -> None:
    """Solve a game, and play it against the policy until you type quit."""
    require_choice("--player", player, (0, 1))
    with display.status(f"Solving {shortened(game)}. Ctrl-C starts the play at once") as show:
        solve = partial(
            hsvi.solve,
            game,
            epsilon=epsilon,
            time_limit=time_limit,
            horizon=horizon,
            discount=discount,
            restore_recall=restore_recall,
            literal=literal,
            factoring=factoring,
            memory_limit=memory_limit,
            callback=lambda progress: show(display.progress(progress)),
        )
        try:
            result = solve("hsvi" if method is None else method)
        except NeedsCfr as refusal:
            if method is not None:
                raise
            result = solve(str(refusal.settings["method"]))
    if result.remark and result.factoring:  # The roles in a model are told below.
        print(result.remark)
    lower, upper = display.lower(result.lower_bound, 6), display.upper(result.upper_bound, 6)
    quantity = "cost" if result.objective == "cost" else "return"
    print(f"With best play, player 0's expected {quantity} is between {lower} and {upper}.")
    first, second = ("minimises", "maximises") if quantity == "cost" else ("maximises", "minimises")
    print(f"The game is zero-sum: player 0 {first} that, and player 1 {second} it.")
    print(f"You are player {player}. Type a move's number in brackets or its name, or quit.")
    generator, total, count = random.Random(seed), 0.0, 0
    with contextlib.suppress(EOFError):
        while True:
            print(f"\nGame {count + 1}")
            state = _play(result, player, generator)
            total, count = total + state.returns()[player], count + 1
            print(f"\nThe game is over:\n{str(state).strip()}")
            print(f"You get {state.returns()[player]:g}. Your mean is {total / count:.3g}.")
            if input("Play again? [Y/n] ").strip().lower() not in ("", "y", "yes"):
                break


def _play(result: "hsvi.Result", human: int, generator: random.Random) -> "pyspiel.State":
    from openspiel_hsvi.adapters.information import view
    from openspiel_hsvi.adapters.playing import draw, play_out

    policy = result.policy

    def choose(state: "pyspiel.State", player: int) -> int:
        if player == human and state.legal_actions(player):
            # Where the strings show more than the solved game does, the board alone is shown.
            is_leaking = result.remark and result.factoring
            known = state.observation_string(player) if is_leaking else view(state, player)
            return _ask(state, player, known)
        return draw(policy.action_probabilities(state, player), generator)

    return play_out(policy.game, choose, generator)


def _ask(state: "pyspiel.State", player: int, known: str) -> int:
    """Asks the user for a move. Raises `EOFError` when the user quits."""
    names = {
        action: state.action_to_string(player, action) for action in state.legal_actions(player)
    }
    print(f"\nYou know:\n{known.strip()}")
    print("Moves: " + "  ".join(f"[{action}] {name}" for action, name in names.items()))
    answers = {name.strip().lower(): action for action, name in names.items()}
    answers |= {name.strip(): action for action, name in names.items()}  # H and h may differ.
    answers |= {str(action): action for action in names}
    while (answer := input("> ").strip()) not in answers:
        if (answer := answer.lower()) in answers:
            break
        if answer in ("q", "quit"):
            raise EOFError
        print(f"{answer!r} is no legal move. Type a number in brackets, a name, or quit.")
    print(f"You play {names[answers[answer]]}.")
    return answers[answer]
