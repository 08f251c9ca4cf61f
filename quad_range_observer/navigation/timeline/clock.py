"""The sensor that drives the filter, and so keeps its time: the IMU, or else the odometry."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

from ..samples import ImuSample, OdometrySample
from ..settings import Settings
from .grid import Tick
from .intake import ClockIntake

Driving = TypeVar("Driving", ImuSample, OdometrySample)


class Integrator(Protocol[Driving]):
    last: Driving

    def add(self, sample: Driving, period_ns: float, settings: Settings) -> list[Tick]: ...


class Clock(Generic[Driving]):
    """Turns its samples into ticks. `on_start` is told the stamp at which a grid starts, and by
    how much the stamps leapt if that ended an earlier one.
    """

    def __init__(
        self,
        intake: ClockIntake[Driving],
        integrator: Callable[[Settings, Driving], Integrator[Driving]],
        on_start: Callable[[int, int | None], None],
    ) -> None:
        self.intake: ClockIntake[Driving] = intake
        self._new_integrator: Callable[[Settings, Driving], Integrator[Driving]] = integrator
        self._integrator: Integrator[Driving] | None = None
        self._on_start = on_start

    @property
    def now_ns(self) -> int | None:
        return self._integrator.last.stamp_ns if self._integrator else None

    @property
    def last_ns(self) -> int | None:
        return self.intake.last_ns

    def stop(self) -> None:
        self._integrator = None

    def ticks(self, sample: Driving, settings: Settings) -> Iterator[Tick]:
        for admitted in self.intake.admit(sample):
            running = self._integrator
            leap_ns = admitted.stamp_ns - running.last.stamp_ns if running else None
            if running and leap_ns and 0 < leap_ns <= settings.restart_gap * 1e9:
                yield from running.add(admitted, self.intake.period_ns, settings)
            else:
                self._on_start(admitted.stamp_ns, leap_ns)
                self._integrator = self._new_integrator(settings, admitted)
