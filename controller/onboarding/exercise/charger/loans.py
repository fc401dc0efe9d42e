"""What an exercise borrows of a charger's own settings, beside its commands."""

from typing import Annotated

from controller.common.record import Record, stored
from controller.devices.chargers.mqtt import MqttDriver
from controller.onboarding.exercise.charger.controls import Controls
from controller.storage.keys import Key


class _Borrowed(Record):
    values: Annotated[dict[str, str], stored("values")] = {}  # noqa: RUF012
    """The owner's, by the charger's name for each setting."""
    has_command: Annotated[bool, stored("has_command")] = False


class Loan:
    """A charger that has nothing to borrow. Subclasses know those that have."""

    holds_whole_state = False
    """Whether `give_back` alone puts the charger as it was."""

    def __init__(self, controls: Controls) -> None:
        self.controls, self.bench = controls, controls.bench
        self.is_closed = False
        self._key = Key.EXERCISE.of(controls.car.name)
        borrowed = self.bench.store.get(self._key, _Borrowed) or _Borrowed()
        self.owed = dict(borrowed.values)
        """What is to be put back, also from an exercise that was killed."""
        self.has_command = borrowed.has_command
        """Whether a command of this exercise, or of such a one, may be in the charger."""

    def take(self) -> None:
        """Notes what the charger holds, before the first command."""

    def remove_command(self) -> bool:
        """Takes our command out of the charger. False where it can only be given another."""
        return False

    def give_back(self) -> list[str]:
        """Puts the owner's settings back and reads them. Returns a sentence on each that is not."""
        return []

    def save(self) -> None:
        """Stores what is owed, so that it outlives this process."""
        borrowed = _Borrowed(values=dict(self.owed), has_command=self.has_command)
        self.bench.store.put(self._key, borrowed)
        self.bench.store.commit()

    def close(self) -> None:
        """Lets go of the charger. One that was never commanded is not sent the fallback."""
        driver = self.controls.driver
        if self.is_closed:
            return
        self.is_closed, self.bench.attend = True, lambda _: None
        if isinstance(driver, MqttDriver) and driver.subscriber:
            link = driver.subscriber.link
            self.bench.network.run_until(lambda: link.flushed or not link.ready, 5)
            if not self.controls.has_commanded:
                link.close(farewell=False)
        driver.close()
