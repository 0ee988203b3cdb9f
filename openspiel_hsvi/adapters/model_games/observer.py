"""What the players of a `ModelGame` see, as strings and as tensors."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.names import labels
from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.errors import InputError

if TYPE_CHECKING:
    from openspiel_hsvi.adapters.model_games.game import ModelState, Moment


class Part(NamedTuple):
    """The private or the public part of one player's observations."""

    labels: tuple[str, ...]
    numbers: tuple[int, ...]  # for each observation, the place of its part in `labels`


class Vocabulary:
    """A game's labels, each made at its first use."""

    def __init__(self, game: Dynamics) -> None:
        self.game = game

    @cached_property
    def states(self) -> tuple[str, ...]:
        return labels(self.game.states)

    @cached_property
    def actions(self) -> list[tuple[str, ...]]:
        return list(map(labels, self.game.actions))

    @cached_property
    def private(self) -> list[Part]:
        parts = [[seen.private for seen in own] for own in self.game.observations]
        return [_part(own, own) for own in parts]

    @cached_property
    def public(self) -> list[Part]:
        parts = [[seen.public for seen in own] for own in self.game.observations]
        return [_part(own, parts[0]) for own in parts]

    def describe(self, moment: "Moment", player: int, kind: Any) -> str:
        """What an observer of the given `IIGObservationType` shows to the player."""
        since = _since(moment, kind)
        parts = [f"step {moment.step}"]
        parts += [self.recall(moment, own, since) for own in _shown(player, kind)]
        if kind.public_info and self.game.is_factored:
            names, numbers = self.public[player]
            seen = [names[numbers[z]] for _, z in moment.histories[player][since:]]
            parts.append(" ".join(["public:", *seen]))
        return " | ".join(parts)

    def recall(self, moment: "Moment", player: int, since: int = 0) -> str:
        """The player's actions and private observations from a step on."""
        actions, (names, numbers) = self.actions[player], self.private[player]
        words = [f"{actions[a]}:{names[numbers[z]]}" for a, z in moment.histories[player][since:]]
        words += [actions[action] for action in moment.chosen[player : player + 1]]
        return " ".join([f"player {player}:", *words])


def _part(values: list[Any], everything: list[Any]) -> Part:
    numbers = {value: number for number, value in enumerate(dict.fromkeys(everything))}
    return Part(labels(numbers), tuple(numbers[value] for value in values))


def _since(moment: "Moment", kind: Any) -> int:
    return 0 if kind.perfect_recall else max(moment.step - 1, 0)


def _shown(player: int, kind: Any) -> tuple[int, ...]:
    """The players whose private information is shown."""
    if kind.private_info == pyspiel.PrivateInfoType.NONE:
        return ()
    return (0, 1) if kind.private_info == pyspiel.PrivateInfoType.ALL_PLAYERS else (player,)


class ModelObserver:
    """The whole past if it has perfect recall, and otherwise the last step.

    The tensor is one-hot throughout. An endless game has none with perfect recall.
    """

    def __init__(self, vocabulary: Vocabulary, kind: Any, parameters: Any) -> None:
        if parameters:
            raise InputError(f"the observer takes no parameters, and got {parameters}. Drop them.")
        self._names, game = vocabulary, vocabulary.game
        self._kind = kind = kind or pyspiel.IIGObservationType(perfect_recall=False)
        self._rows = game.length if kind.perfect_recall else 1
        shapes: dict[str, tuple[int, ...]] = {}
        if self._rows is not None:
            shapes["step"] = (1 if game.length is None else game.length + 1,)
            if kind.public_info and game.is_factored:
                shapes["public"] = self._rows, len(vocabulary.public[0].labels)
            if count := len(_shown(0, kind)):
                actions = max(map(len, game.actions))
                shapes["player"] = (2,)
                shapes["choice"] = count, actions
                shapes["actions"] = count, self._rows, actions
                shapes["private"] = (
                    count,
                    self._rows,
                    max(len(p.labels) for p in vocabulary.private),
                )
        sizes = [int(np.prod(shape)) for shape in shapes.values()]
        self.tensor = np.zeros(sum(sizes), np.float32) if shapes else None
        pieces = [] if self.tensor is None else np.split(self.tensor, np.cumsum(sizes)[:-1])
        self.dict = {name: p.reshape(shapes[name]) for name, p in zip(shapes, pieces, strict=True)}

    def set_from(self, state: "ModelState", player: int) -> None:
        if self.tensor is None:
            return
        self.tensor.fill(0)
        moment, names, pieces = state.moment, self._names, self.dict
        since = _since(moment, self._kind)
        pieces["step"][min(moment.step, len(pieces["step"]) - 1)] = 1
        if "public" in pieces:
            for row, (_, seen) in enumerate(moment.histories[0][since:]):
                pieces["public"][row, names.public[0].numbers[seen]] = 1
        for place, shown in enumerate(_shown(player, self._kind)):
            pieces["player"][player] = 1
            pieces["choice"][place, list(moment.chosen[shown : shown + 1])] = 1
            for row, (action, seen) in enumerate(moment.histories[shown][since:]):
                pieces["actions"][place, row, action] = 1
                pieces["private"][place, row, names.private[shown].numbers[seen]] = 1

    def recalled(
        self, player: int, paths: Ints, actions: Ints, observations: Ints
    ) -> NDArray[np.float32]:
        """The information-state tensors of many histories, each at the player's own turn.

        A row of `paths` has each step's place in `actions` and `observations`, and then -1.
        """
        names, sizes = self._names, [piece.size for piece in self.dict.values()]
        firsts = dict(zip(self.dict, offsets(sizes).tolist(), strict=False))
        tensors = np.zeros((len(paths), sum(sizes)), np.float32)
        tensors[np.arange(len(paths)), firsts["step"] + (paths >= 0).sum(axis=1)] = 1
        tensors[:, firsts["player"] + player] = 1
        hot = {"actions": actions, "private": np.array(names.private[player].numbers)[observations]}
        if "public" in firsts:
            hot["public"] = np.array(names.public[player].numbers)[observations]
        rows, steps = np.nonzero(paths >= 0)
        taken, starts = paths[rows, steps], rows * sum(sizes)
        for name, places in hot.items():
            columns = firsts[name] + steps * self.dict[name].shape[-1] + places[taken]
            tensors.reshape(-1)[starts + columns] = 1
        return tensors

    def string_from(self, state: "ModelState", player: int) -> str:
        return self._names.describe(state.moment, player, self._kind)
