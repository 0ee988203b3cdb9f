"""`openspiel-hsvi games`."""

import json

from openspiel_hsvi.adapters import game_types
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.games import CODED, DEFAULT_HORIZON, MODELS


def games(as_json: options.Json = False) -> None:
    """List the built-in games. Each is registered with OpenSpiel."""
    from openspiel_hsvi.adapters.loading.models import registered_model

    listed, rows = [], []
    for name, (title, parameters) in MODELS.items():
        model = registered_model(name, parameters)
        sizes = {
            "states": model.num_states,
            "actions": model.num_actions,
            "observations": model.num_observations,
        }
        listed.append({"name": name, "title": title} | sizes)
        cells = (str(n) if isinstance(n, int) else "{} x {}".format(*n) for n in sizes.values())
        rows.append([f"{name}(horizon={DEFAULT_HORIZON})", *cells, title])
    for name, (title, parameters) in CODED.items():
        listed.append({"name": name, "title": title})
        keys = ",".join(f"{key}=..." for key in list(parameters)[:3])
        rows.append([f"{name}({keys})", *"---", title])
    title = game_types.game_type(game_types.FILE_GAME).long_name
    listed.append({"name": game_types.FILE_GAME, "title": title})
    rows.append([f"{game_types.FILE_GAME}(filename=FILE,horizon={DEFAULT_HORIZON})", *"---", title])
    if as_json:
        print(json.dumps({"games": listed}))
    else:
        display.print_table(["game", "states", "actions", "observations", ""], rows)
