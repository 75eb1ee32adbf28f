"""Programs written against a release keep working.

Each file in ``data/released`` lists the interface of one release. It is written once, by running this module
on that release, and never regenerated.
"""

import argparse
import inspect
import json
from pathlib import Path

import pytest

import apcreg

RELEASES = sorted((Path(__file__).parent / "data" / "released").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
OPERATORS = ("__add__", "__radd__", "__getitem__", "__iter__", "__len__")
# Users receive the objects of the other classes from a fit; their constructors take private types.
BUILT_BY_USERS = ("LexisModel", "APCModel", "TrendModel")


def arguments(function):
    """Name, kind and default of each argument; the default is None where there is none."""
    return [
        [name, given.kind.name, None if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def members(cls):
    for name in dir(cls):
        member = getattr(cls, name)
        if name.startswith("_") and name not in OPERATORS:
            continue
        is_ours = getattr(member, "__module__", "").startswith("apcreg")
        yield name, arguments(member) if callable(member) and inspect.isroutine(member) and is_ours else None


def names():
    """Each public name, with its arguments if it is a function."""
    found = {}
    for module in (apcreg, apcreg.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            is_called = inspect.isfunction(value) or name in BUILT_BY_USERS
            found[path] = arguments(value) if is_called else None
            if inspect.isclass(value) and not issubclass(value, Exception):
                found |= {f"{path}.{member}": given for member, given in members(value)}
    return found


def flags():
    """Each flag of each command, with the number of values it takes and any choices."""
    from apcreg.cli._parser import build_parser

    parser = build_parser()
    (commands,) = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return {
        f"{command} {flag}": {"nargs": action.nargs, "choices": action.choices and list(action.choices)}
        for command, own in {"apcreg": parser, **commands.choices}.items()
        for action in own._actions
        for flag in action.option_strings
    }


def with_new_defaults(name, released):
    """A default may change only to correct a wrong result: here, limits that ignored a lasting change."""
    corrected = {("apcreg.TrendResults.forecast", "last_change"): "'either'"}
    return released and [[own, kind, corrected.get((name, own), default)] for own, kind, default in released]


def breaks_a_call(released, now):
    if released is None:
        return False
    if now is None:
        return True
    positional = [given for given in released if given[1] in POSITIONAL]
    if now[: len(positional)] != positional:
        return True
    by_name = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in released:
        if kind in VARIADIC and kind not in [given[1] for given in now]:
            return True
        if kind == "KEYWORD_ONLY" and (name not in by_name or by_name[name][1] != default):
            return True
    known = [given[0] for given in released]
    return any(name not in known and kind not in VARIADIC and default is None for name, kind, default in now)


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_every_released_name_is_still_there(release):
    assert sorted(set(release["names"]) - set(names())) == []


def test_every_released_call_still_binds(release):
    now = names()
    released = {name: with_new_defaults(name, given) for name, given in release["names"].items()}
    assert [name for name, given in released.items() if breaks_a_call(given, now.get(name))] == []


def test_every_released_flag_takes_what_it_took(release):
    now = flags()
    for flag, released in release["flags"].items():
        assert now[flag]["nargs"] == released["nargs"], flag
        if now[flag]["choices"] is not None:
            assert set(released["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, d=3: None, False),
        (lambda b, a=1, *, c=2: None, True),
        (lambda a, b=1, *, c=3: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
        (lambda a, b=1: None, True),
    ],
)
def test_the_check_tells_an_addition_from_a_break(changed, breaks):
    assert breaks_a_call(arguments(lambda a, b=1, *, c=2: None), arguments(changed)) == breaks


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags()}
    lines = {
        title: ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
        for title, part in parts.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()) + "}")
