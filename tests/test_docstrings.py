"""Every public name has a docstring that stands alone in `help()`, and its examples run."""

import ast
import dataclasses
import doctest
import functools
import inspect
import re
import textwrap
import typing
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi

# Users get these from the package, and never call their constructors.
MADE_BY_SOLVERS = hsvi.CertifiedPolicy, hsvi.ConvexPolicy, hsvi.PlayerTreeplex
PROPERTIES = property, functools.cached_property


def own_classes(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("openspiel_hsvi.")]


def public_objects():
    """The names in `__all__`, and the methods and properties that the package gives its classes."""
    for name in hsvi.__all__:
        yield name, (public := getattr(hsvi, name))
        for base in reversed(own_classes(public)) if inspect.isclass(public) else ():
            for key, member in vars(base).items():
                member = getattr(member, "__func__", member)
                if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, PROPERTIES)):
                    yield f"{name}.{key}", member


PUBLIC = dict(public_objects())
FUNCTIONS = [name for name, public in PUBLIC.items() if inspect.isfunction(public)]
CLASSES = [name for name, public in PUBLIC.items() if inspect.isclass(public)]


def takes_arguments(public):
    is_made_by_users = inspect.isclass(public) and public not in MADE_BY_SOLVERS
    return is_made_by_users and inspect.isfunction(public.__init__)


def docstring(name):
    """What `help` shows of the name itself, which for a class includes its constructor."""
    public = PUBLIC[name]
    parts = [public, public.__init__] if takes_arguments(public) else [public]
    return "\n\n".join(inspect.cleandoc(part.__doc__ or "") for part in parts).rstrip()


def section(name, title):
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", docstring(name) + "\n", re.MULTILINE)
    return found[1] if found else ""


def entries(name, title):
    return re.findall(r"^    \**(\w+): \S", section(name, title), re.MULTILINE)


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def assigned_attributes(kind):
    """The public attributes that the class's methods set."""
    trees = (ast.parse(textwrap.dedent(inspect.getsource(base))) for base in own_classes(kind))
    return {
        node.attr
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if ast.unparse(node.value) == "self" and node.attr[0] != "_"
    }


def test_every_public_name_starts_with_a_sentence_of_one_line():
    summaries = {name: docstring(name).partition("\n\n")[0] for name in PUBLIC}
    assert [name for name, text in summaries.items() if not re.fullmatch(r".+\.", text)] == []


def test_no_public_docstring_leaves_its_arguments_to_another():
    elsewhere = re.compile(r"\b(as in|those of|see) `(openspiel_hsvi\.)?(solve|nash_conv)`", re.I)
    assert [name for name in PUBLIC if elsewhere.search(" ".join(docstring(name).split()))] == []


def test_no_docstring_in_the_package_starts_with_a_pronoun():
    pronoun = re.compile(r'"""\s*(It|Its|They|Their)\b')
    files = Path(hsvi.__file__).parent.rglob("*.py")
    lines = ((file, line) for file in files for line in file.read_text("utf-8").splitlines())
    assert [f"{file}: {line.strip()}" for file, line in lines if pronoun.search(line)] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_and_its_result(name):
    assert entries(name, "Args") == parameters(PUBLIC[name])
    has_result = typing.get_type_hints(PUBLIC[name])["return"] is not type(None)
    assert bool(section(name, "Returns") or section(name, "Yields")) == has_result


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_parameters_and_its_attributes(name):
    kind, arguments, attributes = PUBLIC[name], entries(name, "Args"), entries(name, "Attributes")
    if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        assert attributes == list(typing.get_type_hints(kind))
    elif takes_arguments(kind):
        assert arguments == parameters(kind) == list(typing.get_type_hints(kind.__init__))[:-1]
    assert assigned_attributes(kind) <= {*arguments, *attributes}


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in docstring(name)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Some of them write files.
    example = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted > 0
    assert outcome.failed == 0, "".join(report)
