"""The regulators and the capacitor steps of a native feeder."""

from dataclasses import replace
from itertools import count
from statistics import fmean
from typing import Annotated, Self

from pydantic import Field, model_validator

from gridtwostage.grid.network import Network, Tap
from gridtwostage.grid.stepped_devices import CAPACITORS, TAPS, SteppedDevice, TapScale
from gridtwostage.io.scenario.document import Document
from gridtwostage.io.scenario.schema import Invalid, Name, Phases, Section
from gridtwostage.messages import show


class RegulatorSection(Section):
    """At the `from` end of a line. Position n multiplies the voltage that enters it by 1 + n × step_pu."""

    name: Name
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    phases: Phases = ()
    step_pu: Annotated[float, Field(gt=0, le=0.1)] = 0.00625
    steps: Annotated[int, Field(ge=1, le=1000)] = 16
    position: int = 0

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if self.steps * self.step_pu > 0.5:
            raise Invalid(
                f"{self.steps} steps of {self.step_pu:g} pu reach over 0.5 pu", "Check the two figures"
            )
        if abs(self.position) > self.steps:
            raise Invalid(
                f"position {self.position} is beyond the {self.steps} steps", "Correct it", "position"
            )
        return self


def add_regulators(document: Document, regulators: list[RegulatorSection], network: Network) -> None:
    lines = {frozenset((line.start, line.end)): n for n, line in enumerate(network.branches)}
    on_line: dict[int, dict[int, RegulatorSection]] = {}
    for number, own in enumerate(regulators):
        keys = ("regulators", number)
        if (n := lines.get(frozenset((own.start, own.end)))) is None:
            cause = f"no line joins {show(own.start)} and {show(own.end)}"
            raise document.error(keys, cause, "Name the two ends of the line that the regulator feeds")
        taken, there = on_line.setdefault(n, {}), network.branches[n].phases
        for phase in own.phases or there:
            if phase not in there or taken.setdefault(phase, own) is not own:
                fault = "has another regulator" if phase in there else "does not exist"
                raise document.error(keys, f"phase {phase} of that line {fault}", "Correct its `phases`")
        if any(other.start != own.start for other in taken.values()):
            raise document.error(
                keys, "the regulators of one line face different ways", "Give them the same `from`"
            )
        if any(other.name == own.name.lower() and other.kind == TAPS for other in network.stepped_devices):
            raise document.error([*keys, "name"], f"two regulators are called {show(own.name)}", "Rename one")
        # Raising what enters the line is the same as taking turns off the winding that faces the bus.
        levels = tuple(_boost(own) / (1 + own.step_pu * at) for at in range(-own.steps, own.steps + 1))
        stepped = SteppedDevice(
            own.name.lower(), TAPS, own.start, -own.steps, own.position, levels, 1.0, own.end
        )
        network.stepped_devices.append(replace(stepped, scales=(TapScale(own.step_pu),)))
    for n, taken in on_line.items():
        line = network.branches[n]
        line = line if line.start == next(iter(taken.values())).start else line.reversed()
        ratio = fmean(_boost(taken[phase]) if phase in taken else 1.0 for phase in line.phases)
        taps = [Tap(own.name.lower(), (phase,), ratio / _boost(own)) for phase, own in taken.items()]
        taps += [Tap("", (phase,), ratio) for phase in line.phases if phase not in taken]
        network.branches[n] = replace(line, ratio=ratio, taps=tuple(taps))


def _boost(own: RegulatorSection) -> float:
    return 1 + own.step_pu * own.position


def native_bank(
    document: Document,
    number: int,
    network: Network,
    name: str | None,
    bus: str,
    q_mvar: float,
    steps: int,
    position: int | None,
) -> SteppedDevice:
    """One with no name goes by its bus's, with a number if that is taken."""
    taken = {stepped.name for stepped in network.stepped_devices}
    if name and name.lower() in taken:
        raise document.error(
            ["capacitors", number, "name"], f"two banks are called {show(name)}", "Rename one"
        )
    if (position := steps if position is None else position) > steps:
        cause = f"position {position} is beyond the {steps} steps"
        raise document.error(["capacitors", number, "position"], cause, "Correct it")
    names = ((name or bus).lower() + (f"_{n}" if n > 1 else "") for n in count(1))
    levels = tuple(q_mvar * (n / steps) for n in range(steps + 1))
    return SteppedDevice(
        next(each for each in names if each not in taken),
        CAPACITORS,
        bus,
        0,
        position,
        levels,
        levels[position],
    )
