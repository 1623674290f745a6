"""The interface of a dispatcher: how given sizes are operated."""

from metasizer.arrays import Array
from metasizer.operation import Operation, Schedule
from metasizer.system import Size, System


class Dispatcher:
    """Subclass this and write `schedule`.

    Options are keyword arguments of ``__init__``. The framework prepares a copy of the object for each
    system and worker. A result must depend on the design alone: not on order, worker or clock.

    Attributes:
        dear: Whether one design takes milliseconds or more. Dear designs are spread over the workers,
            searched on the compressed steps if the case has them, and kept in the run store.
    """

    dear = True
    system: System

    def prepare(self, system: System) -> None:
        """Do what is needed once for a system."""
        self.system = system

    def refusal(self, system: System) -> str | None:
        """Why this dispatcher cannot operate the system, if it cannot."""
        return None

    def settings(self, system: System) -> tuple[Size, ...]:
        """Values for the searcher to tune together with the sizes. They follow the sizes in a design."""
        return ()

    def schedule(self, design: Array) -> Schedule:
        """The schedule of one design. Load that cannot be met is unserved, not an error."""
        raise NotImplementedError(f"{type(self).__name__} must define schedule(design)")

    def operate(self, designs: Array) -> Operation:
        """Yearly totals for a batch, one design in each row. A search calls this; override it for speed."""
        return Operation.join([self.schedule(design).totals() for design in designs])
