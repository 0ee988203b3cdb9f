"""A real PyTorch network. `pip install -e ".[torch]"` brings the library."""

import os

import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response, expected_game_score

import openspiel_hsvi as hsvi


@pytest.mark.long
def test_a_torch_network_with_gradients_is_measured_as_by_openspiel():
    if os.environ.get("OPENSPIEL_HSVI_REQUIRE_TORCH"):
        import torch
    else:
        torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    game, layers = pyspiel.load_game("leduc_poker"), torch.nn
    # In single precision, a row's rounding depends on its batch by more than the tolerance.
    models = [
        layers.Sequential(layers.Linear(30, 32), layers.Tanh(), layers.Linear(32, 3)).double()
        for _ in range(2)
    ]

    def network(player, tensors, legal):
        logits = 5 * models[player](torch.as_tensor(tensors).double())
        chances = logits.masked_fill(~torch.as_tensor(legal), -torch.inf).softmax(dim=1)
        assert chances.requires_grad
        return chances

    table = policy_lib.TabularPolicy(game)
    for row, state in enumerate(table.states):
        inputs = [state.information_state_tensor()], table.legal_actions_mask[[row]] > 0
        table.action_probability_array[row] = network(state.current_player(), *inputs)[0].tolist()
    root = game.new_initial_state()
    gains = [best_response.BestResponsePolicy(game, p, table).value(root) for p in (0, 1)]
    value = expected_game_score.policy_value(root, [table, table])[0]

    report = hsvi.evaluate(game, hsvi.TensorPolicy(game, network))
    assert report.best_response_values == pytest.approx(gains, rel=0, abs=1e-9)
    assert report.value == pytest.approx(value, rel=0, abs=1e-9)
    assert report.nash_conv == pytest.approx(sum(gains), rel=0, abs=1e-9)


@pytest.mark.long
def test_a_network_that_also_returns_its_values_is_refused():
    torch = pytest.importorskip("torch")

    def network(player, tensors, legal):
        chances = torch.full(legal.shape, 0.5, requires_grad=True)
        return chances, chances.sum(dim=1)

    with pytest.raises(hsvi.InputError, match="no array of numbers"):
        hsvi.evaluate("kuhn_poker", hsvi.TensorPolicy("kuhn_poker", network))
