"""What every simulated instrument has: a life from start to stop, and faults that can be switched on."""

import math
import threading
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from simulators.signals import Clock


class CannotServe(OSError):
    """An address cannot be served. The message gives the cause and the cure."""


class Server(ABC):
    """An instrument that runs in threads of its own, so that plain and async tests alike can use it in a `with`."""

    FAULTS: ClassVar[frozenset[str]]

    def __init__(self, clock: Clock | None) -> None:
        self.clock = clock or Clock()
        self._faults: dict[str, tuple[Any, float]] = {}
        self._faults_lock = threading.Lock()

    @property
    @abstractmethod
    def url(self) -> str:
        """Where a driver finds it, once it has started."""

    @abstractmethod
    def start(self) -> None:
        """Serve; after `stop`, at the same address again."""

    @abstractmethod
    def stop(self) -> None:
        """Release every socket, terminal and thread."""

    def inject(self, fault: str, value: Any = True, *, times: int | None = None) -> None:
        """Switch a fault on until it is mended, or for the next few replies."""
        if fault not in self.FAULTS:
            raise ValueError(
                f"{type(self).__name__} has no fault '{fault}'; choose from {', '.join(sorted(self.FAULTS))}"
            )
        with self._faults_lock:
            self._faults[fault] = (value, times or math.inf)
        self._faults_changed()

    def mend(self, *faults: str) -> None:
        """Switch these faults off; with none named, all."""
        with self._faults_lock:
            self._faults = {name: fault for name, fault in self._faults.items() if faults and name not in faults}
        self._faults_changed()

    def _fault(self, name: str) -> Any:
        """Return a fault's value, or None if it is off."""
        return self._faults.get(name, (None, 0))[0]

    def _suffer(self, name: str) -> Any:
        """Return a fault's value like `_fault`, and count this as one of its times."""
        with self._faults_lock:
            value, times = self._faults.pop(name, (None, 0))
            if times > 1:
                self._faults[name] = (value, times - 1)
        return value

    @abstractmethod
    def _faults_changed(self) -> None:
        """Act at once on those faults that do not wait for a request."""

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
