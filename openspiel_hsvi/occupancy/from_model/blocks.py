"""The stage graph of a one-sided game or a POMDP, as flat tables for compiled backups.

Player 0 has one input, so an occupancy state is a belief. A *block* is a set of states that holds
a belief, such as a partition, and a stage is a block with the steps to go.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges, row_keys, run_starts
from openspiel_hsvi.runtime.compiled import borrowing, embedded, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference


@by_reference
class Blocks(NamedTuple):
    """A game's transitions and rewards, as tables for kernels.

    `x_starts` has the first x of each owner, and then the number of all x.

    A *slot* is a state in a block, and a *move* an action of player 1 in a slot. A *choice* is an
    action of player 0 in a block, and a *cell* a choice with a move. A *branch* is a choice with an
    observation, and a *port* a branch with a slot of the block that it leads to.
    """

    slot_starts: Ints  # by block
    choice_starts: Ints  # by block
    move_starts: Ints  # by slot
    cell_offsets: Ints  # (choices,) the cell of a choice and a move is this plus the move
    rewards: Floats  # (cells,)
    entry_starts: Ints  # by cell
    entry_ports: Ints  # (entries,) counted from the choice's first port, and ascending in a cell
    entry_chances: Floats  # (entries,) times the discount
    branch_starts: Ints  # by choice
    branch_blocks: Ints  # (branches,)
    port_starts: Ints  # by branch
    port_slots: Ints  # (ports,)


class Support(NamedTuple):
    """The states of a belief that have mass, by their places in its block, and their moves."""

    places: Ints
    masses: Floats
    starts: Ints  # of each state's moves in `moves`
    moves: Ints


class BlockGraph:
    """A game's `Blocks`, without the states from which no reward can come, in units of `scale`."""

    def __init__(self, game: Dynamics, scale: float | None = None) -> None:
        assert game.partitions is not None
        self.game, self.scale = game, scale or game.reward_scale or 1.0
        # Layer k has k steps to go. Without a horizon one layer leads to itself.
        self.top = game.horizon or (game.length if game.discount == 1 else 0) or 0
        self.has_opponent = bool((game.num_choices[1] > 1).any())

        is_kept = game.is_live[game.next_states]
        is_single = not self.has_opponent and not game.partitions.any()
        members, next_blocks, self.root = (_by_observation if is_single else _by_partition)(game)
        sizes = np.array([len(group) for group in members])
        self.slot_states: Ints = np.concatenate(members)
        self.belief: Floats = game.start[members[self.root]]
        self.blocks, self.branch_observations = self._tables(sizes, next_blocks, is_kept)
        self.num_blocks, blocks = len(sizes), self.blocks
        self.most_states = int(sizes.max())
        self.most_moves = int(np.diff(blocks.move_starts[blocks.slot_starts]).max())
        self.num_choices = len(blocks.cell_offsets)
        self.most_ports = int(np.diff(blocks.port_starts[blocks.branch_starts]).max(initial=0))
        self.most_branches = int(np.diff(blocks.branch_starts).max(initial=0))

    @property
    def num_stages(self) -> int:
        return (self.top + 1) * self.num_blocks

    def size(self, block: int) -> int:
        """The block's number of states."""
        return int(self.blocks.slot_starts[block + 1] - self.blocks.slot_starts[block])

    def slot(self, block: int, state: int) -> int | None:
        """The slot of a state in a block, or None if the block lacks it."""
        first, end = self.blocks.slot_starts[block : block + 2].tolist()
        slot = first + int(self.slot_states[first:end].searchsorted(state))
        return slot if slot < end and self.slot_states[slot] == state else None

    def branch(self, block: int, action: int, observation: int) -> tuple[int, int] | None:
        """The choice and the branch, or None if no reward can come after them."""
        menu = self.game.menu(int(self.slot_states[self.blocks.slot_starts[block]]), 0)
        choice = int(self.blocks.choice_starts[block]) + menu.index(action)
        first, end = self.blocks.branch_starts[choice : choice + 2].tolist()
        branch = first + int(self.branch_observations[first:end].searchsorted(observation))
        is_there = branch < end and self.branch_observations[branch] == observation
        return (choice, branch) if is_there else None

    def _tables(
        self, sizes: Ints, next_blocks: Ints, is_kept: NDArray[np.bool_]
    ) -> tuple[Blocks, Ints]:
        game, states, slot_starts = self.game, self.slot_states, offsets(sizes)
        num_choices, num_moves = game.num_choices[:, states]
        num_choices, move_starts = num_choices[slot_starts[:-1]], offsets(num_moves)
        choice_starts, owners = offsets(num_choices), np.repeat(np.arange(len(sizes)), num_choices)

        # The joint actions in the order of the cells: by choice, slot and move.
        slots = ranges(slot_starts[owners], sizes[owners])
        places = np.repeat(np.arange(len(owners)) - choice_starts[owners], sizes[owners])
        widths = num_moves[slots]
        joints = ranges(game.joint_starts[states[slots]] + places * widths, widths)
        cell_starts = offsets(np.diff(move_starts[slot_starts])[owners])

        counts = np.diff(game.starts)[joints]
        outcomes = ranges(game.starts[joints], counts)
        entry_starts = offsets(is_kept[outcomes].astype(np.int64))[offsets(counts)]
        outcomes = outcomes[is_kept[outcomes]]
        choices = np.repeat(np.arange(len(owners)), np.diff(entry_starts[cell_starts]))
        seen, later = game.outcome_observations[0][outcomes], game.next_states[outcomes]
        shape = len(owners), len(game.observations[0]), game.num_states
        keys = row_keys((choices, seen, later), shape)
        _, ports, entry_ports = np.unique(keys, return_index=True, return_inverse=True)

        order = _by_cell_and_port(entry_starts, entry_ports)
        entry_ports, chances = entry_ports[order], game.probabilities[outcomes[order]]

        firsts = run_starts(choices[ports] * shape[1] + seen[ports])
        branch_starts = offsets(np.bincount(choices[ports[firsts]], minlength=len(owners)))
        port_starts, port_blocks = np.append(firsts, len(ports)), next_blocks[outcomes[ports]]
        slot_keys = np.repeat(np.arange(len(sizes)), sizes) * shape[2] + states
        blocks = Blocks(
            slot_starts=slot_starts,
            choice_starts=choice_starts,
            move_starts=move_starts,
            cell_offsets=cell_starts[:-1] - move_starts[slot_starts[owners]],
            rewards=game.rewards[joints] / self.scale,
            entry_starts=entry_starts,
            entry_ports=entry_ports - port_starts[branch_starts][choices],
            entry_chances=game.discount * chances,
            branch_starts=branch_starts,
            branch_blocks=port_blocks[firsts],
            port_starts=port_starts,
            port_slots=slot_keys.searchsorted(port_blocks * shape[2] + later[ports]),
        )
        return blocks, seen[ports[firsts]]


def _by_cell_and_port(entry_starts: Ints, entry_ports: Ints) -> Ints:
    cells = np.repeat(np.arange(len(entry_starts) - 1), np.diff(entry_starts))
    return (cells * len(entry_ports) + entry_ports).argsort(kind="stable")


def _by_partition(game: Dynamics) -> tuple[list[Ints], Ints, int]:
    """Takes the game's partitions as blocks.

    Returns each block's states in ascending order, the block after each outcome, and the first
    block.
    """
    assert game.partitions is not None
    states = np.flatnonzero(game.is_live | (game.start > 0))
    states = states[game.partitions[states].argsort(kind="stable")]
    firsts = run_starts(game.partitions[states])
    numbers = np.zeros(game.num_states, np.int64)
    numbers[states] = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(states)))
    return (
        np.split(states, firsts[1:]),
        numbers[game.next_states],
        int(numbers[game.start.argmax()]),
    )


def _by_observation(game: Dynamics) -> tuple[list[Ints], Ints, int]:
    """`_by_partition` for a POMDP, whose observations give blocks if they nearly partition it."""
    seen, size = game.outcome_observations[0], game.num_states
    signals, states = np.divmod(np.unique(seen * size + game.next_states), size)
    signals, states = signals[game.is_live[states]], states[game.is_live[states]]
    firsts = run_starts(signals)
    members: dict[bytes, tuple[int, Ints]] = {}
    numbers = np.zeros(len(game.observations[0]), np.int64)
    for signal, group in zip(signals[firsts], np.split(states, firsts[1:]), strict=False):
        numbers[signal] = members.setdefault(group.tobytes(), (len(members), group))[0]
    blocks, start = [group for _, group in members.values()], np.flatnonzero(game.start)
    if not blocks or sum(map(len, blocks)) > 2 * size or 2 * max(map(len, blocks)) > size:
        return _by_partition(game)
    holders = np.unique(numbers[signals[states == start[0]]]).tolist()
    root = next((k for k in holders if np.isin(start, blocks[k]).all()), len(blocks))
    return [*blocks, start][: max(len(blocks), root + 1)], numbers[seen], root


@subkernel
def support_of(blocks: Blocks, block: int, belief: Floats) -> Support:
    """The sparse form of a dense belief over a block."""
    size, move_starts = len(belief), blocks.move_starts[blocks.slot_starts[block] :]
    places, masses, starts = np.empty(size, np.int64), np.empty(size), np.empty(size + 1, np.int64)
    moves = np.empty(move_starts[size] - move_starts[0], np.int64)
    count = end = starts[0] = 0
    for s in range(size):
        if belief[s] > 0:
            for move in range(move_starts[s], move_starts[s + 1]):
                moves[end] = move
                end += 1
            places[count], masses[count], starts[count + 1] = s, belief[s], end
            count += 1
    return Support(places[:count], masses[:count], starts[: count + 1], moves[:end])


@borrowing
def push(blocks: Blocks, choice: int, moves: Ints, weights: Floats, flows: Floats) -> float:
    """Sends the moves' weights to the choice's ports, in `flows`. Returns the reward."""
    first, end = blocks.branch_starts[choice], blocks.branch_starts[choice + 1]
    for port in range(blocks.port_starts[end] - blocks.port_starts[first]):
        flows[port] = 0.0
    reward, offset = 0.0, blocks.cell_offsets[choice]
    for k in range(len(moves)):
        cell = offset + moves[k]
        reward += weights[k] * blocks.rewards[cell]
        for entry in range(blocks.entry_starts[cell], blocks.entry_starts[cell + 1]):
            flows[blocks.entry_ports[entry]] += weights[k] * blocks.entry_chances[entry]
    return reward


@borrowing
def arrivals(
    blocks: Blocks, choice: int, branch: int, flows: Floats, places: Ints, masses: Floats
) -> int:
    """Lists the branch's flows as a sparse belief, by places in its block. Returns their number."""
    base = blocks.port_starts[blocks.branch_starts[choice]]
    first_slot, count = blocks.slot_starts[blocks.branch_blocks[branch]], 0
    for port in range(blocks.port_starts[branch], blocks.port_starts[branch + 1]):
        if flows[port - base] > 0:
            places[count], masses[count] = blocks.port_slots[port] - first_slot, flows[port - base]
            count += 1
    return count


@embedded
def pull(blocks: Blocks, choice: int, move: int, port_values: Floats) -> float:
    """The reward of a choice and a move, plus the values of the ports that they lead to."""
    cell = blocks.cell_offsets[choice] + move
    total = blocks.rewards[cell]
    for entry in range(blocks.entry_starts[cell], blocks.entry_starts[cell + 1]):
        total += blocks.entry_chances[entry] * port_values[blocks.entry_ports[entry]]
    return total


@embedded
def pull_all(blocks: Blocks, choice: int, first: int, port_values: Floats, totals: Floats) -> None:
    """Writes `pull` for each move from `first` on. Unsigned indices spare the sign checks."""
    cell = blocks.cell_offsets[choice] + first
    rewards, starts = blocks.rewards[cell:], blocks.entry_starts[cell:]
    for k in range(len(totals)):
        total = rewards[k]
        for entry in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total += blocks.entry_chances[entry] * port_values[np.uint64(blocks.entry_ports[entry])]
        totals[k] = total


@embedded
def gather(blocks: Blocks, choice: int, slot_values: Floats, port_values: Floats) -> None:
    """Gives each of the choice's ports the value of its slot."""
    base = blocks.port_starts[blocks.branch_starts[choice]]
    slots = blocks.port_slots[base : blocks.port_starts[blocks.branch_starts[choice + 1]]]
    for port in range(len(slots)):
        port_values[port] = slot_values[np.uint64(slots[port])]
