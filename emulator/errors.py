"""These errors say why a run did not take place, or did not finish."""

from collections.abc import Iterator
from contextlib import contextmanager

from codec.errors import SettingError
from topologies import TopologyError


class ScenarioError(ValueError):
    """The input or the settings are bad. The message names the file, the key and the cause."""

    def __init__(self, key: str | None, cause: str, file: str | None = None) -> None:
        super().__init__(key, cause, file)
        self.key, self.cause, self.file = key, cause, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class Undeliverable(ScenarioError):
    """The settings are valid, but no code of the scheme gets data to every sink."""


class TransportError(OSError):
    """The environment failed: a broker, a cluster, or a node that should be there."""


@contextmanager
def in_file(file: str | None) -> Iterator[None]:
    """Name this file in the scenario errors that name none."""
    try:
        yield
    except ScenarioError as error:
        raise type(error)(error.key, error.cause, error.file or file) from None


@contextmanager
def at_key(key: str, *, table: str | None = None) -> Iterator[None]:
    """Turn the other packages' refusals into errors at this key, or at their own in `table`."""
    try:
        yield
    except TopologyError as error:
        full_key = f"{table}.{error.key}" if table and error.key else key
        raise ScenarioError(full_key, str(error)) from None
    except SettingError as error:
        # The one upper-case argument is an environment variable, which is in no table.
        full_key = (
            error.argument if error.argument.isupper() else f"{table or key}.{error.argument}"
        )
        raise ScenarioError(full_key, error.cause) from None
