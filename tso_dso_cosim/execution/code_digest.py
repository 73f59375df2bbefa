"""A digest of a user's code with its data, which is the same in every process until they change.

Pickles do not serve: they hold an importable function by its name alone, and a set in any order.
"""

import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import logging
import os
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import mosaik_api_v3

from simulators.base import Simulator
from simulators.recording.own_files import digest_of

_OURS = {"market", "scenarios", "simulators", "tso_dso_cosim"}
_INSTALLED = {"site-packages", "dist-packages"}
_ATOMS = (type(None), bool, int, float, complex, type(...))
_BOOKKEEPING = (
    *("__annotat", "__dict__", "__doc__", "__firstlineno__", "__module__", "__weakref__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__pydantic_", "__signature__", "__slotnames__", "__warningregistry__", "_abc_impl"),
)
"""The starts of the names under which Python keeps notes of its own in a class or a module."""


def code_digest(thing: object) -> str | None:
    """Return a digest of a function or an object, or `None` if a part of it cannot be looked into.

    It covers the bytecode, the attributes, closures and globals that this reaches, and each file
    that a text or a path among them names. An installed package counts with all its source, and
    the standard library and this program only by name. Comments and line numbers do not count.
    """
    try:
        return _Walk().digest(thing)
    except Exception:  # an object refuses to be taken apart with any error that it likes
        return None


class _Walk:
    """Takes objects apart, each only once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, str]] = {}
        """Each object's digest by its id, with the object, so that the id is not used again."""

    def digest(self, thing: object) -> str:
        """Return the digest of an object's parts."""
        if type(thing) in _ATOMS:
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "cycle"
            text = "\0".join(self._describe(thing)).encode(errors="backslashreplace")
            self._seen[id(thing)] = thing, hashlib.sha256(text).hexdigest()
        return self._seen[id(thing)][1]

    def _describe(self, thing: Any) -> Iterator[str]:
        if isinstance(thing, logging.Logger):
            # Its class is whichever some library has last chosen for all loggers.
            yield f"logger {thing.name}"
            return
        yield type(thing).__qualname__
        if type(thing) is str or isinstance(thing, Path):
            yield str(thing)
            if os.path.isfile(thing):
                yield digest_of(Path(thing))
        elif type(thing) in (bytes, bytearray):
            yield hashlib.sha256(thing).hexdigest()
        elif type(thing) in (set, frozenset):
            yield from sorted(map(self.digest, thing))
        elif type(thing) in (dict, types.MappingProxyType):
            for name, value in thing.items():
                yield repr(name) if type(name) is str else self.digest(name)
                yield self.digest(value)
        elif isinstance(thing, types.ModuleType):
            yield _library(thing.__name__) or self.digest(_members(vars(thing)))
        elif isinstance(thing, type):
            yield thing.__qualname__
            library = _library(thing.__module__) if _is_at_home(thing) else None
            yield library or self.digest((thing.__bases__, _members(vars(thing))))
        elif isinstance(thing, types.FunctionType):
            yield from self._describe_function(thing)
        elif isinstance(thing, types.CodeType):
            yield repr((thing.co_code, thing.co_exceptiontable, thing.co_names, thing.co_varnames))
            yield self.digest(thing.co_consts)
        else:
            yield from map(self.digest, _parts(thing))

    def _describe_function(self, function: types.FunctionType) -> Iterator[str]:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # the variable has no value yet
                yield self.digest(cell.cell_contents)
        yield self.digest((function.__defaults__, function.__kwdefaults__, vars(function)))
        if library := _library(function.__globals__.get("__name__", "")):
            yield f"{library} {function.__code__.co_qualname}"
        else:
            yield self.digest(function.__code__)
            yield from map(self.digest, _used(function.__code__, function.__globals__))


def _parts(thing: Any) -> list[Any]:
    """Take an object apart, as pickle would where it can."""
    if type(thing) in (list, tuple):
        return list(thing)
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if isinstance(thing, mosaik_api_v3.Simulator):
        passing = thing.run_state if isinstance(thing, Simulator) else Simulator.run_state
        return [type(thing), {k: v for k, v in vars(thing).items() if k not in passing}]
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # a named object, such as a built-in or a cached function
        return [reduced.encode(), getattr(thing, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_at_home(cls: type) -> bool:
    """Say whether a class is from the module that it names. One made by `exec` need not be."""
    is_from_python = any(isinstance(member, types.FunctionType) for member in vars(cls).values())
    outermost = cls.__qualname__.partition(".")[0]
    return not is_from_python or hasattr(sys.modules.get(cls.__module__), outermost)


def _members(namespace: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in sorted(namespace.items())
        if name == "__pydantic_fields__" or not name.startswith(_BOOKKEEPING)
    }


def _used(code: types.CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """Yield the globals that some code reads, and the modules that it imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for k, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            yield namespace[step.argval]
        elif step.opname == "IMPORT_NAME":
            name = "." * steps[k - 2].argval + step.argval
            name = importlib.util.resolve_name(name, namespace.get("__package__"))
            for module in (name, *(f"{name}.{item}" for item in steps[k - 1].argval or ())):
                with contextlib.suppress(ImportError):
                    yield _library(module) or importlib.import_module(module)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _used(inner, namespace)


def _library(module: str) -> str | None:
    """Identify a module that is standard, installed or ours. Return `None` for a user's own."""
    package = module.partition(".")[0]
    if package in _OURS or package in sys.builtin_module_names:
        return module
    if package in sys.modules:
        spec = getattr(sys.modules[package], "__spec__", None)
    else:
        spec = importlib.util.find_spec(package) if package else None
    if spec is None or package == "__main__":
        return None
    places = [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    if spec.origin == "frozen" or (package in sys.stdlib_module_names and _is_standard(places[0])):
        return module
    if not all(_INSTALLED.intersection(place.parts) for place in places):
        return None
    return f"{module} {_source_digest(tuple(places), id(spec))}"


def _is_standard(place: Path) -> bool:
    return place.is_relative_to(sys.base_prefix) or place.is_relative_to(Path(os.__file__).parent)


@functools.cache
def _source_digest(places: tuple[Path, ...], load: int) -> str:
    """Digest an installed package's source, once for each `load` of it."""
    files = [f for p in places for f in (sorted(p.rglob("*.py")) if p.is_dir() else [p])]
    return hashlib.sha256("".join(map(digest_of, files)).encode()).hexdigest()
