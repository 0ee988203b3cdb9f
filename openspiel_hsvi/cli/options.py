"""The arguments that subcommands share, and their exit statuses."""

from typing import Annotated

import typer

CHECK_FAILED = 1
REFUSED = 2
SOLVER_FAILED = 3
INTERRUPTED = 130

Game = Annotated[
    str,
    typer.Argument(
        metavar="GAME",
        help="An OpenSpiel game string, such as 'liars_dice(dice_sides=4)', "
        "a model file (.dpomdp, .zsposg, .posg, .osposg, .pomdp, .pomdpx, .mdp, .yard), "
        "a payoff matrix (.csv, .tsv), or an .efg, .nfg, .game or .py file.",
        show_default=False,
    ),
]
Epsilon = Annotated[float, typer.Option(help="The gap to reach, in the game's payoffs.")]
Factoring = Annotated[
    str,
    typer.Option(
        help="What spares hsvi and CFR the walk of the tree: auto, built-in, none, "
        "or a .py file with one subclass of Factoring."
    ),
]
Horizon = Annotated[
    int | None, typer.Option(help="A model file's number of steps. Without it, there is no end.")
]
Discount = Annotated[float | None, typer.Option(help="Replaces a model file's discount.")]
RestoreRecall = Annotated[
    bool,
    typer.Option("--restore-recall", help="Take the game in which the players forget nothing."),
]
Literal_ = Annotated[
    bool,
    typer.Option(
        "--literal",
        help="Take a poker endgame as OpenSpiel plays it, though its blinds do not match its pot.",
    ),
]
MovesPerStage = Annotated[int, typer.Option(help="The most moves in a stage, from 1 to 4.")]
MaxHistories = Annotated[int, typer.Option(help="Refuse a tree with more histories.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
