"""A factoring relies on the declared utilities, so payoffs outside them have to be found."""

import pytest

import openspiel_hsvi as hsvi
from tests.support.models import GAMES
from tests.support.tree_game import TreeGame, chance, end, move


class ByNode(hsvi.Factoring):
    def key(self, state):
        return id(state.node)


@pytest.mark.parametrize(("least", "most"), [("0.0", "0.0"), ("-1.0", "stake"), ("-stake", "1.0")])
def test_a_range_that_is_too_narrow_is_refused_with_a_history(least, most, tmp_path):
    source = (GAMES / "bluff.py").read_text().replace("min_utility=-stake", f"min_utility={least}")
    (tmp_path / "narrow.py").write_text(source.replace("max_utility=stake", f"max_utility={most}"))
    with pytest.raises(hsvi.InputError, match=r"the history [\d ]+ pays player 0 .* outside"):
        hsvi.solve(tmp_path / "narrow.py", factoring=GAMES / "bluff_factoring.py")


def test_a_payoff_that_random_play_misses_is_found():
    rare = chance((1 - 1e-9, end(0)), (1e-9, end(1e12)))
    with pytest.raises(hsvi.InputError, match="the history 1 1 pays player 0 1000000000000"):
        hsvi.solve(TreeGame(move(0, "", end(0), rare), limit=0), factoring=ByNode())


def test_a_payoff_at_the_end_of_a_long_game_is_found():
    node = end(2)
    for step in range(1200):
        node = move(step % 2, step, node)
    with pytest.raises(hsvi.InputError, match="pays player 0 2"):
        hsvi.solve(TreeGame(node, limit=1), epsilon=5, factoring=ByNode(), restore_recall=True)
