from pathlib import Path

import pyspiel
from open_spiel.python.games import kuhn_poker

STAKE = float(Path(__file__).with_name("stake.txt").read_text())


class State(kuhn_poker.KuhnPokerState):
    def returns(self):
        return [own / STAKE for own in super().returns()]


class Game(kuhn_poker.KuhnPokerGame):
    def new_initial_state(self) -> pyspiel.State:
        return State(self)
