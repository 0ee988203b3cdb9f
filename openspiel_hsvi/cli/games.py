"""`openspiel-hsvi games`."""

import json

from openspiel_hsvi.adapters import registry
from openspiel_hsvi.cli import display, options


def games(as_json: options.Json = False) -> None:
    """List the built-in games. Each is registered with OpenSpiel."""
    from openspiel_hsvi.adapters.loading.models import registered_model

    listed, rows = [], []
    for short in (*registry.BENCHMARKS, *registry.ONE_SIDED):
        name = registry.PREFIX + short
        model = registered_model(name, registry.default_parameters(name))
        title = registry.game_type(name).long_name
        sizes = {
            "states": model.num_states,
            "actions": model.num_actions,
            "observations": model.num_observations,
        }
        listed.append({"name": name, "title": title} | sizes)
        cells = (str(n) if isinstance(n, int) else "{} x {}".format(*n) for n in sizes.values())
        rows.append([f"{name}(horizon={registry.DEFAULT_HORIZON})", *cells, title])
    title = registry.game_type(registry.FILE_GAME).long_name
    listed.append({"name": registry.FILE_GAME, "title": title})
    rows.append(
        [f"{registry.FILE_GAME}(filename=FILE,horizon={registry.DEFAULT_HORIZON})", *"---", title]
    )
    if as_json:
        print(json.dumps({"games": listed}))
    else:
        display.print_table(["game", "states", "actions", "observations", ""], rows)
