"""Boards, ranges and bet sizes as players write them, and one spelling of each for game strings."""

import functools
import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from openspiel_hsvi.games.poker.deck import NUM_HANDS, RANKS, SUITS, mask_of, range_places
from openspiel_hsvi.games.poker.holdem_rules import ALL_IN, Sizes
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError, shortened

STREETS = "flop", "turn", "river"
CARD_NAMES = [rank + suit for rank in RANKS for suit in SUITS]
_ACE = len(RANKS) - 1
_PAIRS = np.array(list(itertools.combinations(range(len(CARD_NAMES)), 2)))
# The hands in the order of a range's weights. Each has its lower card first.
HANDS: list[tuple[int, int]] = [(a, b) for a, b in _PAIRS[range_places(_PAIRS).argsort()].tolist()]
HAND_NAMES = [CARD_NAMES[high] + CARD_NAMES[low] for low, high in HANDS]
PLACES = {hand: place for place, hand in enumerate(HANDS)}
_MASKS = (1 << np.array(HANDS)).sum(axis=1)

_SIGNS = str.maketrans(
    "♣♦♥♠♧♢♡♤\u2010\u2012\u2013\u2014\u2212\u2044", "cdhscdhs-----/", "\ufe0e\ufe0f\ufeff\u200b\"'"
)
_RANK, _SUIT = "(10|[2-9tjqka])", "([cdhs])"
_HAND = re.compile(f"{_RANK}{_SUIT}{_RANK}{_SUIT}|{_RANK}{_RANK}([so]?)")
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d{1,3})?)(%?)", re.ASCII)
_EVERY_HAND = "all", "any", "anytwo", "any2", "random", "100%", "*", "xx"
_ALL_IN_WORDS = "allin", "ai", "a", "jam", "shove", "push", "max"
_MOST_NUMERIC_HANDS = 64  # such as 76. A text of more numbers than that is a list of weights.
_HAND_ADVICE = "Write hands as in 22+, A2s+, KQo:0.5, T9s-65s, AhKh, or all for every hand."


def plain(text: str) -> str:
    """The text with ASCII in place of suit symbols and of the marks that editors put in."""
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


def cards_in(text: str) -> list[int] | None:
    """The cards of a word such as Kh or 10c7D, or None if it is anything else."""
    text = plain(text).lower()
    if not re.fullmatch(f"(?:{_RANK}{_SUIT})+", text):
        return None
    return [_card(_rank(rank), suit) for rank, suit in re.findall(_RANK + _SUIT, text)]


def read_board(board: Any) -> tuple[int, ...]:
    """The cards of a board. Those of the flop are sorted, from the highest down."""
    advice = "Write three to five cards, as in Ks9h5d or 'Ks 10h 5d 2c'."
    names = [board] if isinstance(board, str) else _listed(board)
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError(f"the board cannot be {_shown(board)}. {advice}")
    cards: list[int] = []
    for word in re.findall(r"[^\s,;|/\[\]-]+", plain(" ".join(names))):
        for name in re.findall(r"(?:10|.).?", word):
            if (found := cards_in(name)) is None:
                raise InputError(f"{name!r} in the board {_shown(board)} is no card. {advice}")
            if found[0] in cards:
                raise InputError(f"the board has {CARD_NAMES[found[0]]} twice. Change one of them.")
            cards += found
    if not 3 <= len(cards) <= 5:
        count = f"{len(cards)} card{'s' * (len(cards) != 1)}"
        raise InputError(f"the board {_shown(board)} has {count}. {advice}")
    return (*sorted(cards[:3], reverse=True), *cards[3:])


def read_ranges(ranges: Any, board: Sequence[int]) -> Floats:
    """(2, 1326) Both players' weights, with 0 for the hands that the board rules out."""
    given = [None, None] if ranges is None else _listed(ranges)
    if given is not None and len(given) == 2 * NUM_HANDS:
        given = [given[:NUM_HANDS], given[NUM_HANDS:]]
    if given is None or len(given) != 2:
        what = _shown(ranges) if given is None else f"a list of {len(given):,}"
        raise InputError(
            f"the ranges cannot be {what}. Give one for each player, as in ('22+, AK', 'all'). "
            f"A range is text or {NUM_HANDS:,} weights."
        )
    weights = np.zeros((2, NUM_HANDS))
    for player, entry in enumerate(given):
        try:
            own = _read_range(entry)
        except InputError as error:
            raise InputError(f"player {player}'s range: {error}") from None
        if not own.any():
            raise InputError(f"player {player}'s range is empty. Give some hand a weight above 0.")
        weights[player] = np.where(_MASKS & mask_of(board) == 0, own + 0.0, 0.0)
        if not weights[player].any():
            raise InputError(
                f"the board {spell_cards(board)} leaves player {player}'s range empty: each of its "
                "hands has a card of the board. Add other hands."
            )
    return weights


def read_sizes(name: str, given: Any, streets: Sequence[str]) -> Sizes:
    """The sizes for each street. Messages call them `name`, which is "bets" or "raises"."""
    if isinstance(given, str):  # Game strings have a bar between streets.
        parts = re.split(r"\||\]\s*,?\s*\[", plain(given))
        given = given if len(parts) == 1 else [[part] for part in parts]
    if isinstance(given, Mapping):
        by_street = {str(street).strip().lower(): sizes for street, sizes in given.items()}
        for street in (street for street in by_street if street not in STREETS):
            raise InputError(f"{name}: {_shown(street)} is no street. Name flop, turn or river.")
        for street in (street for street in streets if street not in by_street):
            raise InputError(f"{name} has no sizes for the {street}. Give it some, or [] for none.")
        return [_shares(name, by_street[street]) for street in streets]
    entries = [given] if (listed := _listed(given)) is None else listed
    if not (entries and all(_is_list(entry) for entry in entries)):
        return [_shares(name, entries)] * len(streets)
    if len(entries) != len(streets):
        raise InputError(
            f"{name} has sizes for {len(entries)} street{'s' * (len(entries) != 1)}, but the game "
            f"has the {', '.join(streets)}. Give one list for each of those, or one for all."
        )
    return [_shares(name, entry) for entry in entries]


def share_in(word: str) -> float | None:
    """The share of the pot in a word such as 0.75, 75%, 3/4 or all-in, or None if it has none."""
    if re.sub("[-_ ]", "", word := word.lower()) in _ALL_IN_WORDS:
        return ALL_IN
    if fraction := re.fullmatch(r"(\d{1,9})/([1-9]\d{0,8})", word):
        return int(fraction[1]) / int(fraction[2])
    return _number(word)


def spell_cards(cards: Iterable[int]) -> str:
    return "".join(CARD_NAMES[card] for card in cards)


def spell_share(share: float) -> str:
    """A size in percent, which OpenSpiel cannot take for a number. It reads back exactly."""
    return "all-in" if share == ALL_IN else f"{Decimal(repr(share)).scaleb(2):f}%"


def spell_sizes(sizes: Sizes) -> str:
    streets = [" ".join(map(spell_share, shares)) or "none" for shares in sizes]
    return streets[0] if len(set(streets)) == 1 else "|".join(streets)


def spell_range(weights: Floats, board: Sequence[int]) -> str:
    """A short text that reads back as exactly these weights, on this board."""
    is_live, listed = (_MASKS & mask_of(board) == 0).tolist(), weights.tolist()
    if max(listed) > 1:
        return " ".join(repr(weight).removesuffix(".0") for weight in listed)
    if len(distinct := set(itertools.compress(listed, is_live))) == 1:
        return _weighted("all", *distinct)
    words = []
    for row in _rows():
        live = {name: [place for place in row[name] if is_live[place]] for name in row}
        kinds = {name: {listed[place] for place in live[name]} for name in row if live[name]}
        for found, group in itertools.groupby(kinds, kinds.__getitem__):
            first, *rest = names = list(group)
            if len(found) > 1:
                places = (place for name in names for place in live[name] if listed[place])
                words += [_weighted(HAND_NAMES[place], listed[place]) for place in places]
            elif found != {0.0}:
                is_top = first == next(iter(kinds))
                run = first if not rest else f"{rest[-1]}+" if is_top else f"{first}-{rest[-1]}"
                words.append(_weighted(run, *found))
    text = " ".join(words)
    return text + ":1" * looks_numeric(text)


def looks_numeric(text: str) -> bool:
    """Whether OpenSpiel would read this value of a game string as a number, as it does 22+."""
    return re.fullmatch(r"[0-9+.-]+", text) is not None


def _weighted(hands: str, weight: float) -> str:
    return hands if weight == 1 else f"{hands}:{weight!r}"


@functools.cache
def _rows() -> list[dict[str, list[int]]]:
    """The pairs, and the suited and offsuit hands of each top card, from the highest down."""
    downwards = range(_ACE, -1, -1)
    rows = [[(rank, rank, "") for rank in downwards]]
    rows += [
        [(high, low, kind) for low in downwards if low < high]
        for kind in "so"
        for high in downwards
    ]
    return [{RANKS[a] + RANKS[b] + kind: _places(a, b, kind) for a, b, kind in row} for row in rows]


def _read_range(given: Any) -> Floats:
    if given is None:
        return np.ones(NUM_HANDS)
    if isinstance(given, str):
        return _range_in(given)
    if isinstance(given, Mapping):
        return _range_in(", ".join(f"{hands}:{weight}" for hands, weight in given.items()))
    if (entries := _listed(given)) is None:
        raise InputError(f"{_shown(given)} is neither text nor {NUM_HANDS:,} weights. Give either.")
    if entries and all(isinstance(entry, str) for entry in entries):
        return _range_in(", ".join(entries))
    return _checked_weights(entries)


def _checked_weights(entries: list[Any]) -> Floats:
    if len(entries) != NUM_HANDS:
        raise InputError(
            f"it has {len(entries):,} weights. Give {NUM_HANDS:,}, one for each pair of cards."
        )
    for name, weight in zip(HAND_NAMES, entries, strict=True):
        is_number = type(weight) is float or isinstance(weight, numbers.Real | np.bool_)
        if not (is_number and 0 <= weight < 1e308):
            raise InputError(
                f"the weight of {name} cannot be {_shown(weight)}. Give a finite number, 0 or more."
            )
    return np.array(entries, np.float64)


@functools.lru_cache(8)
def _range_in(text: str) -> Floats:
    """The weights of a text. Of two entries with a hand in common, the later one counts."""
    text = re.sub(r"(?i)\bany two\b", "all", " ".join(plain(text).split()))
    words = re.findall(r"[^ ,;\[\]]+", text.lower())
    if len(words) > _MOST_NUMERIC_HANDS and all(
        re.match(r"[-+.\d]+(e|$)|nan|inf", w) for w in words
    ):
        return _checked_weights([w if (x := _number(w)) is None else x for w in words])
    if comma := re.search(r"(?<![^ ,;])[^ ,;:]*+: ?0,\d++(?=$|[ ,;])", text):
        raise InputError(
            f"{_shown(comma[0])} may be a weight with a decimal comma. Write a point, or put a "
            "space after the comma."
        )
    weights, usual = np.zeros(NUM_HANDS), 1.0
    text = re.sub(r" ?([-:]) ?| ([+%])", r"\1\2", text)
    # GTO+ and Flopzilla give a percentage to all hands between [50] and [/50].
    for word in re.findall(r"\[/?[^\[\] ,;]*\]|[^ ,;\[]+|\[", text):
        if tag := re.fullmatch(r"\[(/?)([\d.]+)%?\]", word):
            usual = 1.0 if tag[1] else _weight(f"{tag[2]}%", word)
            continue
        hands, colon, number = word.partition(":")
        weight = _weight(number, word) if colon else usual
        weights[_hands_in(hands)] = weight
    return weights


def _weight(text: str, entry: str) -> float:
    if (weight := _number(text.lower())) is None or not 0 <= weight <= 1:
        raise InputError(
            f"the weight in {_shown(entry)} must be from 0 to 1. Write it as in AA:0.5 or AA:50%."
        )
    return weight


def _number(text: str) -> float | None:
    if (found := _NUMBER.fullmatch(text)) is None:
        return None
    number = float(Decimal(found[1]).scaleb(-2) if found[2] else found[1])
    return number if math.isfinite(number) else None


@functools.lru_cache(4096)
def _hands_in(entry: str) -> Ints:
    """The places of an entry's hands."""
    if entry.lower() in _EVERY_HAND:
        return np.arange(NUM_HANDS)
    first, dash, second = entry.partition("-")
    is_open = not dash and first.endswith("+")
    high, low, kind = _hand(first[: len(first) - is_open], entry)
    top, bottom, other_kind = _hand(second, entry) if dash else (high, low, kind)
    if is_open:  # Pairs and connectors go up together. Otherwise the kicker does.
        top, bottom = (_ACE, _ACE - high + low) if high - low <= 1 else (high, high - 1)
    is_diagonal = high - low == top - bottom
    if kind != other_kind or not (is_diagonal or (high == top and high not in (low, bottom))):
        raise InputError(
            f"{_shown(entry)} is no run of hands. Its ends must be of one kind, with the same top "
            "card as in A5s-A2s, or the same gap as in T9s-65s and AA-77."
        )
    lows = range(min(low, bottom), max(low, bottom) + 1)
    return np.concatenate([_places(k + high - low if is_diagonal else high, k, kind) for k in lows])


def _hand(text: str, entry: str) -> tuple[int, int, str]:
    """A hand's higher rank, its lower rank, and its kind: "s", "o", "" or both cards' suits."""
    if (found := _HAND.fullmatch(text.lower())) is None:
        raise InputError(f"{_shown(entry)} is an unknown hand. {_HAND_ADVICE}")
    cards = (found[1] or found[5], found[2] or ""), (found[3] or found[6], found[4] or "")
    (low, second), (high, first) = sorted((_rank(rank), suit) for rank, suit in cards)
    if high == low and found[7]:
        raise InputError(
            f"{_shown(entry)} is an unknown hand: a pair is neither suited nor offsuit. "
            f"Write {RANKS[high] * 2}."
        )
    if high == low and first and first == second:
        raise InputError(f"{_shown(entry)} has {RANKS[high]}{first} twice. Change one of them.")
    return high, low, found[7] or first + second


def _places(high: int, low: int, kind: str) -> list[int]:
    def suits() -> Iterator[tuple[str, str]]:
        for first, second in itertools.product(SUITS[::-1], repeat=2):
            if kind in ("", "s" if first == second else "o", first + second):
                yield first, second

    hands = ((_card(low, second), _card(high, first)) for first, second in suits())
    return [PLACES[hand] for hand in hands if hand in PLACES]


def _shares(name: str, given: Any) -> list[float]:
    """The distinct sizes of one street, in ascending order."""
    entries, shares = _listed(given), set()
    for entry in [given] if entries is None else entries:
        words = [entry]
        if isinstance(entry, str):
            text = re.sub(r"(?i)(?<=all) (?=in)| (?=%)", "", " ".join(plain(entry).split()))
            words = [word for word in re.findall(r"[^ ,;\[\]]+", text) if word.lower() != "none"]
        for word in words:
            share = share_in(word) if isinstance(word, str) else None
            if isinstance(word, numbers.Real) and not isinstance(word, bool):
                share = _number(str(word)) or share_in(str(word))  # A float32 means what it prints.
            if share is None or share <= 0:
                raise InputError(
                    f"{name}: {_shown(word)} is no bet. A size is a share of the pot above 0, such "
                    "as 0.75 or '75%', or 'all-in'. An empty list gives none."
                )
            shares.add(share)
    return sorted(shares)


def _listed(given: Any) -> list[Any] | None:
    """The entries of a list, an array or the like, or None for anything else."""
    if not _is_list(given):
        return None
    return given.tolist() if getattr(given, "dtype", None) == np.float64 else list(given)


def _is_list(given: Any) -> bool:
    is_single = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    return isinstance(given, Iterable) and not is_single


def _rank(name: str) -> int:
    return RANKS.index("T" if name == "10" else name.upper())


def _card(rank: int, suit: str) -> int:
    return rank * len(SUITS) + SUITS.index(suit)


def _shown(value: Any) -> str:
    return shortened(repr(value.item() if isinstance(value, np.generic) else value), 60)
