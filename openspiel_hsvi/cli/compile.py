"""`openspiel-hsvi compile`."""

import typer

from openspiel_hsvi.cli import display, options


def compile() -> None:
    """Compile the solver for every method and kind of game, so that no run has to.

    For images and clusters. The code is stored in NUMBA_CACHE_DIR, or else beside the package.
    """
    from openspiel_hsvi.algorithms.compilation import compile_all

    try:
        with display.status("Filling the cache"):
            folders = compile_all()
    except KeyboardInterrupt:
        raise typer.Exit(options.INTERRUPTED) from None
    print("The compiled code is in", *folders, sep="\n  ")
