"""Games in files for experiments, with values that are known in closed form."""

from pathlib import Path

BLUFF = (Path(__file__).parents[2] / "games" / "bluff.py").read_text()


def nfg(value):
    """A matrix game of that value: matching pennies, shifted."""
    payoffs = " ".join(f"{value + own} {-value - own}" for own in (1, -1, -1, 1))
    return f'NFG 1 R "" {{ "A" "B" }} {{ 2 2 }}\n\n{payoffs}\n'


def bluff_with(code):
    """The game of bluff.py, after code that sets `SIZE`."""
    head = "import os, sys\nfrom pathlib import Path\nHERE = Path(__file__).resolve().parent\n"
    return head + code + "\n" + BLUFF.replace('{"bet": 1.0}', '{"bet": float(SIZE)}')


def bluff_value(bet):
    """The low card bluffs with probability bet / (bet + 2), so that a fold is as good as a call."""
    return bet / (bet + 2)


# Ways in which a game's code finds its bet: the code, the file, and the file's text.
SIBLINGS = {
    "data": ("SIZE = (HERE / 'bet.txt').read_text()", "bet.txt", "{}"),
    "relative": ("SIZE = open('data/bet.txt').read()", "data/bet.txt", "{}"),
    "module": ("from rules.bets import SIZE", "rules/bets.py", "SIZE = {}"),
    "thread": (
        "from concurrent.futures import ThreadPoolExecutor\n"
        "SIZE = ThreadPoolExecutor().submit((HERE / 'bet.txt').read_text).result()",
        "bet.txt",
        "{}",
    ),
    "process": ("SIZE = os.popen('cat bet.txt').read()", "bet.txt", "{}"),
    "optional": (
        "SIZE = (HERE / 'bet.txt').read_text() if os.path.exists(HERE / 'bet.txt') else 9",
        "bet.txt",
        "{}",
    ),
    "listed": ("SIZE = sum(int(p.read_text()) for p in HERE.glob('*.bet'))", "a.bet", "{}"),
    "native": (
        "import pyspiel\nSIZE = pyspiel.load_game('nfg_game(filename=bet.nfg)').max_utility()",
        "bet.nfg",
        'NFG 1 R "" {{ "A" "B" }} {{ 1 1 }}\n\n{0} -{0}\n',
    ),
}


def write_sibling(folder, kind, bet):
    code, name, text = SIBLINGS[kind]
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text.format(bet))
    (folder / f"{kind}.py").write_text(bluff_with(code))
    return f"{kind}.py"
