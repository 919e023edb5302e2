"""`certificate.parameters`: a view of the settings, which can be read, copied and saved as JSON."""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn

from ecbf.errors import ArgumentError


def refuse(name: str) -> NoReturn:
    """Raise ArgumentError for an attempt to change the setting `name`, with the cure."""
    raise ArgumentError(
        f"{name} cannot be changed in parameters, which only describe the filter. Make a new one: "
        "give the setting to create_extent_barrier_certificate, protect or Experiment.varied"
    )


class Parameters(dict[str, Any]):
    """A dictionary that refuses changes to its settings. Other keys, such as a note, may be added.

    A copy of it is a plain dictionary.
    """

    def __init__(self, values: Mapping[str, Any], reserved: Collection[str] = ()) -> None:
        """`reserved` names further settings, such as gains, which `values` holds deeper down."""
        super().__init__((name, _frozen(value)) for name, value in values.items())
        self._settings = {*values, *reserved}

    def __setitem__(self, name: str, value: Any) -> None:
        self._require_free(name)
        super().__setitem__(name, value)

    def __delitem__(self, name: str) -> None:
        self._require_free(name)
        super().__delitem__(name)

    def __ior__(self, other: Any) -> "Parameters":  # type: ignore[misc, override]
        self.update(other)
        return self

    def update(self, *others: Any, **named: Any) -> None:
        for name, value in dict(*others, **named).items():
            self[name] = value

    def setdefault(self, name: str, default: Any = None) -> Any:
        if name not in self:
            self[name] = default
        return self[name]

    def pop(self, name: str, *default: Any) -> Any:  # type: ignore[override]
        self._require_free(name)
        return super().pop(name, *default)

    def popitem(self) -> NoReturn:
        refuse("a setting")

    clear = popitem

    def copy(self) -> dict[str, Any]:
        """A plain dictionary, whose lists and dictionaries are plain too."""
        return {name: _plain(value) for name, value in self.items()}

    def __reduce__(self) -> Any:
        return dict, (self.copy(),)

    def _require_free(self, name: str) -> None:
        if name in self._settings:
            refuse(name)


class _FrozenList(list[Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse("this list")

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> Any:
        return list, (_plain(self),)


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return Parameters(value)
    return _FrozenList(map(_frozen, value)) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Parameters):
        return value.copy()
    return list(map(_plain, value)) if isinstance(value, _FrozenList) else value
