"""A reader loads a damaged file or refuses it, and does nothing else."""

import random
import re
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi

ROOT = Path(__file__).parents[2]
SAMPLES = {
    "game.efg": """EFG 2 R "Title" { "A" "B" } ""
c "" 1 "deal" { "high" 1/3 "low" 0.666667 } 0
p "" 1 4 "first" { "up" "down" } 1 "fee" { 1, -1 }
p "" 2 7 "" { "left" "right" } 0
t "" 2 "" { 2.5 -2.5 }
t "" 1
p "" 2 7 0
t "" 0
t "" 2
t "" 3 "" { -1/2, 1/2 }
""",
    "payoffs.nfg": 'NFG 1 R "" { "A" "B" } { 2 2 } 3 -3 -1 1 -1 1 1/2 -0.5',
    "outcomes.nfg": 'NFG 1 R "" { "A" "B" } { { "u" "d" } { "l" "r" } } ""\n'
    '{ { "" 3, -3 } { "x" -1, 1 } }\n1 2 2 0',
    "commas.csv": 'Title\n,hens,"hares"\nbarn,3.5,-1\n\nfield,-1,1/2\n',
    "semicolons.csv": "sep=;\n3,5;-1;\n-1;1.200,25;\n",
    "tabs.tsv": "a\tb\n3\t-1e2\n-1\t1\n",
    "plain.mdp": "discount: 0.5 values: reward states: dry wet actions: 2\n"
    "T: 0 identity\nT: 1 : * : wet 1.0\nR: 0 : wet : * 3\nR: 1 : dry\n1 2",
    "tiger.pomdp": (ROOT / "games" / "tiger.pomdp").read_text(),
    "ford.pomdpx": (ROOT / "games" / "ford.pomdpx").read_text(),
    "mabc.dpomdp": (ROOT / "games" / "mabc.dpomdp").read_text(),
    "five.yard": (ROOT / "games" / "five.yard").read_text(),
    "rooms.osposg": (ROOT / "tests" / "files" / "v1" / "rooms.osposg").read_text(),
}

ODD_WORDS = [
    *'{}",;:*#\\é٣\t\n',
    *("", '""', "0", "-1", "1.5", "1/0", "1e999", "1e999999999/1", "nan", "2147483648", "1_0"),
    *("9" * 400, "9" * 5000, "1/" + "9" * 5000, "0." + "3" * 5000),
]


def mutations(text, count):
    generator = random.Random(0)
    for _ in range(count):
        words = re.findall(r"\s+|\w+|.", text)
        for _ in range(generator.randint(1, 3)):
            place, other = generator.randrange(len(words)), generator.choice(words)
            odd = generator.choice(ODD_WORDS)
            words[place] = generator.choice([odd, other, words[place] + odd, words[place] * 2, ""])
        yield "".join(words[: generator.choice([None] * 9 + [len(words) // 2])])


def loads(game, horizon=None):
    try:
        hsvi.to_openspiel(game, horizon=horizon)
    except hsvi.InputError as error:
        message = str(error)
    else:
        return True
    assert len(message) < 1000
    assert not re.search(r"CHECK_|\.cc\b|OpenSpiel refuses", message)
    return False


@pytest.mark.long
@pytest.mark.parametrize("count", [100, pytest.param(2000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_loads_or_is_refused(tmp_path, capfd, name, count):
    path, results = tmp_path / name, []
    is_gambit, is_sheet = path.suffix in (".efg", ".nfg"), path.suffix in (".csv", ".tsv")
    for text in [SAMPLES[name], *mutations(SAMPLES[name], count)]:
        path.write_text(text, encoding="utf-8")
        results.append(loads(path, None if is_gambit or is_sheet else 2))
        if is_gambit:
            wrapped = f"zerosum(game={path.suffix[1:]}_game(filename={path}))"
            assert loads(wrapped) or not results[-1]
    assert results[0]
    assert not all(results)
    assert capfd.readouterr().err == ""
