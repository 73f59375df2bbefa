"""Finds the kinds of resource in this package, and lets records list resources of any kind."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any, Self

from pydantic import ConfigDict, model_validator

import market.resources
from market.data.base import Record
from market.resources.base import Level, Resource, ResourceModel

Kind = type[ResourceModel[Any, Any]]


@functools.cache
def resource_kinds(level: Level | None = None) -> tuple[Kind, ...]:
    """Return the kinds that exist at one level, or at any, in the order in which they are built."""
    found = []
    for entry in pkgutil.iter_modules(market.resources.__path__, "market.resources."):
        for _, kind in inspect.getmembers(importlib.import_module(entry.name), inspect.isclass):
            is_own = (
                f"{kind.__module__}.".startswith(f"{entry.name}.") and kind is not ResourceModel
            )
            if is_own and issubclass(kind, ResourceModel) and level in (None, *kind.levels):
                found.append(kind)
    return tuple(sorted(found, key=lambda kind: (kind.rank, kind.__name__)))


@functools.cache
def _records_by_field() -> dict[str, type[Resource]]:
    return {kind.field: kind.record for kind in resource_kinds() if kind.field}


class ResourceHolder(Record):
    """A record that lists resources, each kind under its `field`, whether declared here or not.

    An undeclared kind that has no resources is left out. So a new kind changes neither the
    messages nor the fingerprint of a system that does not use it.
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _validate_undeclared(self) -> Self:
        undeclared = self.model_extra or {}
        for field, listed in list(undeclared.items()):
            record = _records_by_field().get(field)
            if record is None or not isinstance(listed, list):
                raise ValueError(f"'{field}' is neither a field nor a list of resources")
            undeclared[field] = [record.model_validate(resource) for resource in listed]
            if not listed:
                del undeclared[field]
        return self

    def resources(self, field: str | None = None) -> list[Any]:
        """List the resources in one field, or else all of them."""
        fields = _records_by_field() if field is None else [field]
        return [resource for name in fields for resource in self._listed(name)]

    def resource_lists(self) -> dict[str, list[Any]]:
        """Return the fields that list resources, to hand them on to another holder."""
        return {name: value for name, value in self if name in _records_by_field()}

    def map_resources(self, change: Callable[[Any], Resource]) -> Self:
        """Return a copy in which each resource of its own has been passed through `change`."""
        lists = self.resource_lists()
        return self.replace(**{name: list(map(change, listed)) for name, listed in lists.items()})

    def _listed(self, field: str) -> list[Any]:
        return getattr(self, field, [])
