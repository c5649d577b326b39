import doctest
import inspect
import re
import sys
from pathlib import Path

import pytest

import vi2d
from vi2d.backbones import backbone_class
from vi2d.estimators.base import TaskEstimator
from vi2d.estimators.stream import DetectorStream
from vi2d.heads import head_class, list_heads

ROOT = Path(__file__).parents[1]
SKTIME_HOOKS = ("get_test_params", "load_from_path")
PUBLIC = [
    *(getattr(module, name) for module in (vi2d, vi2d.layers, vi2d.ops) for name in module.__all__),
    *map(backbone_class, vi2d.list_backbones()),
    *map(head_class, list_heads()),
    DetectorStream,
]
PUBLIC = [target for target in PUBLIC if not inspect.ismodule(target)]


def is_ours(function):
    return inspect.isroutine(function) and (getattr(function, "__module__", None) or "").startswith("vi2d.")


def methods_of(classes):
    members = [member for owner in classes if inspect.isclass(owner) for member in inspect.getmembers(owner)]
    # A dataclass's default may be a function too, but under another name.
    named = [method for name, method in members if is_ours(method) and method.__name__ == name]
    return list(dict.fromkeys(m for m in named if m.__name__[0] != "_" and m.__name__ not in SKTIME_HOOKS))


ESTIMATORS = [target for target in PUBLIC if inspect.isclass(target) and issubclass(target, TaskEstimator)]
WITH_EXAMPLES = [*PUBLIC, *methods_of([*ESTIMATORS, DetectorStream])]


def each(targets):
    return pytest.mark.parametrize("target", targets, ids=lambda target: target.__qualname__)


def arguments(target):
    if hasattr(target, "_fields"):
        return list(target._fields)
    function = target.__init__ if inspect.isclass(target) else target
    return [name for name in inspect.signature(function).parameters if name != "self" and is_ours(function)]


def documented(target):
    """The names that have a description, in order. A named tuple's fields are its attributes."""
    heading = "Attributes" if hasattr(target, "_fields") else "Parameters"
    docstring = inspect.getdoc(target)
    assert docstring
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=\n\n\S|\Z)", docstring, re.DOTALL | re.M)
    return re.findall(r"^\**(\S+)(?: : .+)?\n {4}\S", section[1], re.M) if section else []


@each([*PUBLIC, *methods_of(PUBLIC)])
def test_the_docstring_describes_exactly_the_arguments(target):
    assert documented(target) == arguments(target)


def test_an_argument_without_a_description_or_without_existence_would_show():
    def function(kept, bare, forgotten):
        """Summary.

        Parameters
        ----------
        kept : int
            Described.
        bare : int
        gone : int
            Described.
        """

    function.__module__ = "vi2d.somewhere"
    assert (documented(function), arguments(function)) == (["kept", "gone"], ["kept", "bare", "forgotten"])


@pytest.mark.slow
@each(WITH_EXAMPLES)
def test_the_example_runs_as_pasted(target, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vi2d.backbones._registered", {})
    monkeypatch.setattr("vi2d.tasks._registered", {})
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "scripts" / "examples" / "own_project")])
    _, _, examples = inspect.getdoc(target).partition("\nExamples\n--------\n")
    test = doctest.DocTestParser().get_doctest(examples, {"__name__": "example"}, target.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test)
    sys.modules.pop("peaks", None)
    assert attempted > 0
    assert failed == 0


def test_the_reference_pages_show_every_public_name():
    of_names = [page for page in (ROOT / "docs" / "reference").glob("*.md") if page.name != "methods.md"]
    pages = "".join(page.read_text("utf-8") for page in of_names)
    shown = re.findall(r"^::: \S+\.(\w+)$", pages, re.M)
    assert sorted(shown) == sorted(target.__name__ for target in PUBLIC)
