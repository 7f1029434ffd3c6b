"""Runs a script one command at a time, giving the engine only what builds or solves the circuit.

Every command, option and property is spelled out in full before it is passed on, so an abbreviation or
a positional value cannot mean one thing here and another to the engine.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.io.importers.limits import MAX_DSS_COMMANDS, MAX_DSS_FILES, MAX_DSS_SOLVES, MAX_NESTING
from gridtwostage.io.importers.opendss import vocabulary
from gridtwostage.io.importers.opendss.coordinates import read_coordinates
from gridtwostage.io.importers.opendss.script import (
    Parameter,
    command_lines,
    expand,
    find_file,
    find_path,
    fold,
    named,
    quoted,
    split,
)

_FILE_IN_ARRAY = re.compile(r"(?:file|sng\w*|dbl\w*)\s*=", re.IGNORECASE)
_VARIABLE = re.compile(r"@[^.^\s\"')\]}]+")
_TOO_MANY_CONTROL_ITERATIONS = 485
_SKIPPED = "Commands that report, draw or write are not run"


class Runner:
    def __init__(self, dss: Any) -> None:
        self.dss = dss
        self.remarks: dict[str, dict[str, None]] = {}  # a warning's sentence, and what it lists
        self.solves = 0
        self.coordinates: dict[str, tuple[float, float]] = {}
        executive = dss.Executive
        self._commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._properties: dict[str, list[str]] = {}
        self._variables: dict[str, str] = {}
        self._open_files: list[Path] = []
        self._files = self._lines = 0
        self._folder, self._place = Path(), ""
        self._kind = self._target = ""  # the class and the object that `~` goes on with

    def run_file(self, path: Path) -> None:
        self._files += 1
        if path.resolve() in self._open_files:
            raise InputError(f"the Redirects form a loop back to {path.name}", "Remove one of them")
        if len(self._open_files) >= MAX_NESTING or self._files > MAX_DSS_FILES:
            raise InputError(
                f"the Redirects go over {MAX_NESTING} deep or open over {MAX_DSS_FILES:,} files",
                "Join some of the files",
            )
        self._open_files.append(path.resolve())
        self._folder = path.absolute().parent
        for number, line in command_lines(path):
            self._place = f"{path.name} line {number}"
            try:
                self._run_line(line)
            except InputError as error:
                if not error.file:
                    error.file, error.place = str(path), f"line {number}"
                raise
        self._open_files.pop()

    def send(self, *words: object) -> None:
        try:
            self.dss.Text.Command(" ".join(map(str, words)))
        except self.dss.DSSException as error:
            # Controls that are still moving are judged once, after the last solve.
            if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
                cause = " ".join(str(error.args[-1]).split())[:300]
                raise InputError(f"OpenDSS reports: {cause}", "Correct the model") from None

    def _remark(self, sentence: str, item: str) -> None:
        self.remarks.setdefault(sentence, {})[item] = None

    def _run_line(self, line: str) -> None:
        self._lines += 1
        if "\0" in line:
            self._remark("NUL bytes are passed over", self._place)
        if self._lines > MAX_DSS_COMMANDS:
            raise InputError(f"the model has over {MAX_DSS_COMMANDS:,} lines", "Save one feeder on its own")
        if not (parameters := split(line)):
            return
        first, *rest = parameters
        if not first.name and first.text.lower() == "var":
            self._variables |= {p.name: self._substitute(p).value for p in rest if p.name}
            return
        first, *rest = map(self._substitute, parameters)
        if first.name:  # `Line.L1.length=2`, or `length=2` for the object in hand
            target, _, name = first.name.rpartition(".")
            self._edit("edit" if target else "more", target, [Parameter(name, first.value), *rest])
            return
        verb = expand(first.text, self._commands)
        if verb in ("new", "edit", "batchedit", "select"):
            if not rest or not "object".startswith(rest[0].name):
                raise InputError(f"`{first.text}` names no object", "Write it as `Class.name`")
            self._edit(verb, rest[0].text, rest[1:])
        elif verb in ("more", "m", "~"):
            self._edit("more", "", rest)
        elif verb in ("redirect", "compile"):
            self._redirect(rest, come_back=verb == "redirect")
        elif verb in ("set", "solve"):
            self._set(rest)
            self.solves += verb == "solve"
            if verb == "solve" and self.solves <= MAX_DSS_SOLVES:
                self.send("solve")
        elif verb == "cd" and rest:
            self._change_folder(rest[0].text)
        elif verb in ("buscoords", "latlongcoords", "setbusxy"):
            self._locate(verb, rest)
        elif verb in vocabulary.PASSED:
            self.send(verb, *(fold(str(parameter)) for parameter in rest))
            self._kind = self._target = ""  # these may move the engine on to another object
        elif verb in vocabulary.REPORTS:
            self._remark(_SKIPPED, verb)
        else:
            known = "is not run while importing" if verb else "is not an OpenDSS command"
            raise InputError(f"`{first.text[:40]}` {known}", "Remove the line, or make it a `!` comment")

    def _substitute(self, parameter: Parameter) -> Parameter:
        if not (match := _VARIABLE.match(parameter.text)) or match[0].lower() not in self._variables:
            return parameter
        value, rest = self._variables[match[0].lower()], parameter.text[match.end() :]
        if not rest:
            return Parameter(parameter.name, value)
        return Parameter(parameter.name, quoted(Parameter("", value).text + rest))

    def _redirect(self, rest: list[Parameter], come_back: bool) -> None:
        if not rest:
            raise InputError("no file is named", "Name one")
        folder, name = self._folder, rest[0].text
        self.run_file(find_file(folder, " ".join(p.text for p in rest), name, f"{name}.dss"))
        if come_back:
            self._folder = folder

    def _locate(self, verb: str, rest: list[Parameter]) -> None:
        """A map is not worth a refusal."""
        try:
            if verb == "setbusxy":
                given = {p.name: p.text for p in named(rest, ["bus", "x", "y"], "parameter")}
                self.coordinates[fold(given["bus"]).lower()] = float(given["x"]), float(given["y"])
            else:
                path = find_file(self._folder, " ".join(p.text for p in rest), *(p.text for p in rest[:1]))
                self.coordinates |= read_coordinates(path, degrees=verb == "latlongcoords")
        except (InputError, KeyError, ValueError):
            self._remark("These coordinates cannot be read, so the report's map does without", self._place)

    def _change_folder(self, written: str) -> None:
        # A folder on the author's own computer is passed over; a file that was there is reported later.
        if (found := find_path(self._folder, written)) and found.is_dir():
            self._folder = found

    def _set(self, parameters: list[Parameter]) -> None:
        for option in named(self._up_to_empty(parameters), self._options, "option"):
            if option.name == "datapath":
                self._change_folder(option.text)
            elif option.name == "mode":
                if not option.text.lower().startswith("s"):
                    self._remark("The model is solved as one snapshot at nominal load, without", str(option))
                self._set_on_circuit("mode=snapshot")  # setting any mode resets the controls
            elif option.name in vocabulary.GROWTH_OPTIONS:
                self._set_on_circuit(option)
            elif option.name in vocabulary.PASSED_OPTIONS:
                self.send("set", self._for_engine(option))
            elif option.name in ("object", "element"):
                self._edit("select", option.text, [])
            elif option.name in ("class", "type"):
                self._kind, self._target = option.text.lower(), ""
            elif option.name not in vocabulary.TIME_OPTIONS:
                self._remark(_SKIPPED, f"set {option.name}")

    def _set_on_circuit(self, option: object) -> None:
        if self.dss.Basic.NumCircuits():
            self.send("set", option)

    def _up_to_empty(self, parameters: list[Parameter]) -> list[Parameter]:
        end = next((n for n, parameter in enumerate(parameters) if parameter.is_empty), len(parameters))
        if lost := [str(parameter) for parameter in parameters[end:] if not parameter.is_empty]:
            self._remark(
                "OpenDSS stops reading a line at an empty value, so what follows one is ignored",
                f"{self._place} (`{' '.join(lost)[:40]}`)",
            )
        return parameters[:end]

    def _edit(self, verb: str, target: str, parameters: list[Parameter]) -> None:
        if verb != "more":
            kind, dot, name = fold(target).partition(".")
            self._kind, name = (kind.lower(), name) if dot else (self._kind, kind)
            self._target = f"{self._kind}.{name}"
        if not self._kind or not self._target:
            raise InputError(
                "it is not clear which object this line edits", "Begin it with `Edit Class.name`"
            )
        target = self._target
        if self._kind == "circuit":
            self._kind, self._target = "vsource", "vsource.source"
        if verb == "select":
            self.send(verb, quoted(target), *parameters)
            return
        parameters = named(self._up_to_empty(parameters), self._property_names(), f"property of {self._kind}")
        kept = [self._for_engine(parameter) for parameter in parameters if self._is_harmless(parameter)]
        self.send(*(["more"] if verb == "more" else [verb, quoted(target)]), *kept)
        if verb == "batchedit":
            self._target = ""

    def _property_names(self) -> list[str]:
        """Asked of a second engine, so that the model's own circuit is left alone."""
        if self._kind not in self._properties:
            probe = self.dss.NewContext()
            probe.Text.Command("new circuit.probe")
            if self._kind not in map(str.lower, probe.Basic.Classes()):
                raise InputError(f"`{self._kind[:40]}` is not a class of OpenDSS objects", "Correct the line")
            with suppress(self.dss.DSSException):  # a bare control complains, but it is made
                probe.Text.Command(f"new {self._kind}.probe")
            if not probe.Element.Name().lower().startswith(f"{self._kind}."):
                raise InputError(f"`{self._kind}` elements are not modelled", "Remove them")
            self._properties[self._kind] = [name.lower() for name in probe.Element.AllPropertyNames()]
        return self._properties[self._kind]

    def _is_harmless(self, parameter: Parameter) -> bool:
        if parameter.name in vocabulary.PROGRAM_PROPERTIES:
            if parameter.text.lower() not in ("", "none"):
                raise InputError(f"`{parameter.name}` loads a program, which is not allowed", "Remove it")
            return False
        switching = self._kind in vocabulary.SWITCHING_CLASSES
        normalising = self._kind == "loadshape" and parameter.text.lower().startswith("n")
        if parameter.name == "debugtrace" or (parameter.name == "action" and not (switching or normalising)):
            self._remark(_SKIPPED, f"{self._kind} {parameter.name}")
            return False
        return True

    def _for_engine(self, parameter: Parameter) -> Parameter:
        """Data files get their full path, since the engine never enters their folder; names are folded."""
        if parameter.name.endswith("file"):
            return Parameter(parameter.name, quoted(str(find_file(self._folder, parameter.text))))
        if not _FILE_IN_ARRAY.match(parameter.text):
            return Parameter(parameter.name, fold(parameter.value))
        first, *rest = split(parameter.text)
        found = Parameter(first.name, quoted(str(find_file(self._folder, first.text))))
        return Parameter(parameter.name, quoted(" ".join(map(str, [found, *rest]))))
