"""The largest models that are taken. Sizes are checked before anything is allocated for them."""

from openspiel_hsvi.runtime.errors import InputError

MAX_SET_SIZE = 1_000_000  # of the states, or of one player's actions or observations
MAX_ENTRIES = 20_000_000  # of any one table
MAX_REWARD = 1e100  # Sums and products of larger ones could overflow.


def require_set_size(size: int, members: str) -> None:
    if size > MAX_SET_SIZE:
        raise InputError(
            f"{size:,} {members} are more than the limit of {MAX_SET_SIZE:,}. Use a smaller model."
        )


def require_reward_size(largest: float) -> None:
    if largest > MAX_REWARD:
        raise InputError(
            f"a payoff of size {largest:.3g} is more than the limit of {MAX_REWARD:g}. "
            "Scale the payoffs down."
        )


def require_entries(
    count: int, entries: str, way_out: str = "Use a smaller or a sparser model."
) -> None:
    if count > MAX_ENTRIES:
        raise InputError(
            f"{count:,} {entries} are more than the limit of {MAX_ENTRIES:,}. {way_out}"
        )
