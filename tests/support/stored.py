"""The files of each format version in `tests/files`, and ways to forge others."""

import json
import random
from pathlib import Path

import numpy as np

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats import policy_file
from tests.support import models, oracles
from tests.support.factored import random_factored

FILES = Path(__file__).parents[1] / "files"
STORED = sorted([*FILES.glob("v1-*.json"), *FILES.glob("v?/*.json")])
RELEASE = FILES / "v2-0.2.0"  # every kind again, as that release writes it
STORED += sorted(RELEASE.glob("*.json"))
CHECKPOINTS = [path for path in STORED if "checkpoint" in path.name]


def label(path):
    return str(path.relative_to(FILES))


def guarding(prize=3):
    guards = hsvi.Polyhedron(3, equalities=([[1, 1, 1]], [2]), upper=1)
    return hsvi.ConvexGame.bilinear(np.diag([1, 2, prize]), guards, hsvi.Polyhedron.simplex(3))


def arguments(path):
    """Those of `solve` with which a stored file was made. Its game's files lie beside it."""
    saved, name = json.loads(path.read_text())["game"], path.stem.partition("-")[2]
    if name == "convex":
        return {"game": guarding()}
    game, factoring = saved["name"], "built-in" if saved["factoring"] else None
    if name == "states":
        factoring = "auto"
    if name.startswith("own-"):
        game, factoring = random_factored(3, name == "own-hidden")
    elif not saved["is_loadable"]:
        game = hsvi.to_fog("kuhn_poker") if name == "fog" else models.random_posg(0)
    elif (path.parent / game).exists():
        game = path.parent / game
    options = {own: saved[own] for own in ("horizon", "discount", "restore_recall")}
    if name.startswith("tree") and path.parent != FILES:
        options["moves_per_stage"] = 2 if name == "tree-simultaneous" else 1
    if name.startswith("regrets"):
        options["method"] = "dcfr+"
    if name.endswith("highs"):
        options["lp_solver"] = "highs"
    return {"game": game, "factoring": factoring} | options


def load(path, options):
    return hsvi.load_policy(path, options["game"], factoring=options.get("factoring"))


def read(path):
    return policy_file.document_of(policy_file.read_json(path), path)


def forge(path, change):
    """Edits a file's document in place, and gives it a new checksum."""
    document = read(path)
    change(document)
    policy_file.write_document(path, document)


def answers(policy):
    """What the policy says along three seeded games, in which it is followed half of the time."""
    generator, found = random.Random(0), []
    for _ in range(3):
        state = oracles.turn_based(policy.game).new_initial_state()
        while not state.is_terminal() and len(state.history()) < 14:
            if state.is_chance_node():
                actions = [action for action, chance in state.chance_outcomes() if chance > 0]
            else:
                answer = policy.action_probabilities(state)
                found += answer.values()
                actions = [*answer, *[max(answer, key=lambda a: round(answer[a], 6))] * len(answer)]
            state.apply_action(actions[int(generator.random() * len(actions))])
    return found
