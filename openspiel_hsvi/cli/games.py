"""`openspiel-hsvi games`."""

import json

from openspiel_hsvi.adapters import registry
from openspiel_hsvi.cli import display, options


def games(as_json: options.Json = False) -> None:
    """List the built-in games. Each is registered with OpenSpiel."""
    from openspiel_hsvi.domains import benchmarks

    listed, rows = [], []
    for function, title in registry.BENCHMARKS.items():
        name, model = registry.PREFIX + function, getattr(benchmarks, function)()
        sizes = {
            "states": model.num_states,
            "actions": model.num_actions,
            "observations": model.num_observations,
        }
        listed.append({"name": name, "title": title} | sizes)
        pairs = (
            "{} x {}".format(*counts) for counts in (model.num_actions, model.num_observations)
        )
        rows.append(
            [f"{name}(horizon={registry.DEFAULT_HORIZON})", str(model.num_states), *pairs, title]
        )
    title = registry.game_type(registry.FILE_GAME).long_name
    listed.append({"name": registry.FILE_GAME, "title": title})
    rows.append(
        [f"{registry.FILE_GAME}(filename=FILE,horizon={registry.DEFAULT_HORIZON})", *"---", title]
    )
    if as_json:
        print(json.dumps({"games": listed}))
    else:
        display.print_table(["game", "states", "actions", "observations", ""], rows)
