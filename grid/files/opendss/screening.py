"""Rewrites an OpenDSS script, and all that it redirects to, as one that only defines and solves a circuit.

OpenDSS never sees the user's text. It gets statements that are put together here from known commands, options and
properties, and copies of the data files under names of our own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from grid.errors import GridInputError
from grid.files.folder import Folder
from grid.files.limits import ValueBudget
from grid.files.opendss.syntax import Parameter, parameters, spelled_out, statements

_MAX_DEPTH = 20
_MAX_SOLVES = 10
_ON_AN_ELEMENT = ("select", "enable", "disable", "open", "close")
_ON_THE_CIRCUIT = ("calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "allocateloads", "setloadandgenkv")
_OPTIONS = frozenset({
    "algorithm", "allocationfactors", "allowduplicates", "basefrequency", "cfactors", "cktmodel", "controlmode",
    "defaultbasefrequency", "earthmodel", "frequency", "genmult", "loadmodel", "loadmult", "longlinecorrection",
    "maxcontroliter", "maxiterations", "miniterations", "numallociterations", "tolerance", "voltagebases",
})  # fmt: skip
"""Those that bear on a snapshot. The others are about time series, plots and files."""
_RUNS_A_PROGRAM = ("usermodel", "shaftmodel", "dynadll")
_WITHOUT_EFFECT = ("userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping")
_SAVES_ON_ACTION = ("loadshape", "tshape", "priceshape", "monitor", "energymeter")
_ARRAY_FILES = ("file", "dblfile", "sngfile")


@dataclass(frozen=True)
class Language:
    """The names that OpenDSS knows, in lower case and in its own order."""

    commands: Sequence[str]
    options: Sequence[str]
    properties: Mapping[str, Sequence[str]]
    """By class."""


@dataclass
class Script:
    """A screened script."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    """Each statement, after the file and line that it came from."""
    data: dict[str, bytes] = field(default_factory=dict)
    """The files that the statements name."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By bus."""
    left_out: dict[str, None] = field(default_factory=dict)
    """The commands and properties that were not passed on."""


def screened(master: Path, folder: Folder, language: Language, decode: Callable[[bytes], str]) -> Script:
    screen = _Screen(folder, language, decode)
    screen.follow(master, depth=0)
    return screen.script


class _LocatedError(GridInputError):
    """It names its file and line already."""


class _Screen:
    def __init__(self, folder: Folder, language: Language, decode: Callable[[bytes], str]) -> None:
        self._folder, self._language, self._decode = folder, language, decode
        self.script, self._budget = Script(), ValueBudget()
        self._variables: dict[str, Parameter] = {}
        self._directory, self._where, self._solves = folder.root, "", 0
        self._active: tuple[str, str] | None = None
        """The class and the name of the element that `~` goes on with."""

    def follow(self, path: Path, depth: int) -> None:
        self._directory, text = path.parent, self._decode(self._folder.read(path))
        self._budget.spend(1 + len(text) // 100)
        for number, words in statements(text):
            self._where = where = f"{path.relative_to(self._folder.root).as_posix()}, line {number}"
            try:
                self._budget.spend(len(words))
                self._statement(words, depth)
            except _LocatedError:
                raise
            except GridInputError as error:
                raise _LocatedError(f"{where}: {error}") from error

    def _statement(self, words: list[Parameter], depth: int) -> None:
        first, *rest = map(self._substituted, words)
        if first.name:  # such as Line.L1.length=2
            element, _, name = first.name.rpartition(".")
            self._element("edit", Parameter("", element) if element else None, [first._replace(name=name), *rest])
            return
        command = spelled_out(first.value, self._language.commands)
        if command is None:
            raise GridInputError(f"OpenDSS has no command {first.value!r:.60}")
        if command in ("more", "m", "~"):
            self._element("edit", None, rest)
        elif command in ("new", "edit", "batchedit", *_ON_AN_ELEMENT):
            self._element(command, self._first(command, rest), rest[1:])
        elif command in ("redirect", "compile"):
            self._redirect(self._first(command, rest).value, depth, stays=command == "compile")
        elif command in ("set", "solve"):
            self._set(rest)
            self._solves += command == "solve"
            if command == "solve" and self._solves <= _MAX_SOLVES:  # it moves taps and capacitors
                self._emit("solve")
        elif command == "cd":
            self._change_directory(self._first(command, rest).value)
        elif command == "var":
            self._variables |= {word.name.lower(): word for word in rest if word.name}
        elif command in ("clear", "clearall"):
            self._emit("clear")
        elif command in ("buscoords", "latlongcoords"):
            self._places(self._first(command, rest).value, swapped=command == "latlongcoords")
        elif command in (*_ON_THE_CIRCUIT, "remove"):
            self._emit(command, *map(_plain, rest))
        else:
            self.script.left_out[command] = None

    def _first(self, command: str, words: list[Parameter]) -> Parameter:
        if not words:
            raise GridInputError(f"{command} names nothing")
        return words[0]

    def _substituted(self, word: Parameter) -> Parameter:
        if not word.value.startswith("@"):
            return word
        name, dot, rest = word.value.partition(".")
        if (known := self._variables.get(name.lower())) is None:
            return word._replace(value=word.value.lstrip("@"))  # one of OpenDSS's own, such as the last file shown
        self._budget.spend(len(known.value) // 100)
        return (
            known._replace(name=word.name, value=f"{known.value}{dot}{rest}")
            if known.opening or not dot
            else (parameters(f"{known.value}{dot}{rest}")[0]._replace(name=word.name))
        )

    def _redirect(self, name: str, depth: int, *, stays: bool) -> None:
        if depth == _MAX_DEPTH:
            raise GridInputError(f"files redirect to each other more than {_MAX_DEPTH} deep, perhaps in a circle")
        before = self._directory
        self.follow(self._folder.find(name, before, ".dss"), depth + 1)
        if not stays:
            self._directory = before

    def _change_directory(self, name: str) -> None:
        """One that is not here is the folder on its author's machine, which this one stands for."""
        with suppress(GridInputError):
            self._directory = self._folder.find(name, self._directory)

    def _set(self, words: list[Parameter]) -> None:
        for word in words:
            option = spelled_out(word.name, self._language.options)
            if option == "datapath":
                self._change_directory(word.value)
            elif option in _OPTIONS:
                self._emit("set", f"{option}={self._value(word)}")
            elif option == "mode" and not "snapshot".startswith(word.value.lower()):
                self.script.left_out[f"mode={word.value:.20}"] = None

    def _element(self, command: str, element: Parameter | None, words: list[Parameter]) -> None:
        is_same = element is None
        if element is not None:
            kind, dot, name = element.value.partition(".")
            kind, name = (kind.lower(), name) if dot else (self._active[0] if self._active else "", kind)
            if '"' in name or (kind not in self._language.properties and kind != "circuit"):
                raise GridInputError(f"{element.value!r:.60} is not an element of a class that OpenDSS has")
            if (command, kind) == ("new", "circuit"):
                self._emit("new", f'"circuit.{name}"')
                is_same, command = True, "edit"
            self._active = ("vsource", "source") if kind == "circuit" else (kind, name)
        if self._active is None:
            raise GridInputError("it goes on with an element, but none has been named")
        kind, name = self._active
        settings = map(_plain, words) if command in _ON_AN_ELEMENT else self._properties(kind, words)
        # The element is named each time, so that a property is never taken for one of another class.
        if (given := list(settings)) or not is_same:
            self._emit(command, f'"{kind}.{name}"', *given)

    def _properties(self, kind: str, words: list[Parameter]) -> Iterator[str]:
        names, position = self._language.properties[kind], -1
        for word in words:
            name = spelled_out(word.name, names) if word.name else next(iter(names[position + 1 :]), None)
            if name is None:
                raise GridInputError(f"a {kind} has no property {word.name or word.value!r:.60}")
            position = names.index(name)
            if name in _RUNS_A_PROGRAM or (name == "action" and kind in _SAVES_ON_ACTION):
                if name == "action" and word.value.lower().startswith("n"):
                    yield "action=normalize"
                elif word.value:
                    self.script.left_out[name] = None
            elif name.endswith("file"):
                yield f"{name}={self._copied(word.value)}"
            elif name not in _WITHOUT_EFFECT:
                yield f"{name}={self._value(word)}"

    def _value(self, word: Parameter) -> str:
        """An array may come from a file, as in mult=(file=shape.csv, col=2)."""
        if "=" not in word.value:
            return _plain(word._replace(name=""))
        source, *options = parameters(word.value) or [word]
        if (kind := spelled_out(source.name, _ARRAY_FILES)) is None:
            raise GridInputError(f"cannot read the value {word.value!r:.60}")
        plain = (each for each in options if each.name.isalpha() and each.value.isalnum())
        return f"({kind}={self._copied(source.value)} {' '.join(f'{each.name}={each.value}' for each in plain)})"

    def _copied(self, name: str) -> str:
        path = self._folder.find(name, self._directory)
        content = self._folder.read(path)
        self._budget.spend(len(content) // 1000)
        copy = f"data{list(self._folder.files).index(path.relative_to(self._folder.root).as_posix())}"
        self.script.data[copy] = content
        return copy

    def _places(self, name: str, *, swapped: bool) -> None:
        try:
            text = self._decode(self._folder.read(self._folder.find(name, self._directory)))
        except GridInputError:  # a map can be laid out without them
            self.script.left_out[f"buscoords {name:.60}"] = None
            return
        self._budget.spend(len(text) // 10)
        for _, words in statements(text):
            with suppress(ValueError):
                bus, x, y = (word.value for word in words[:3])
                self.script.places[bus.lower()] = (float(y), float(x)) if swapped else (float(x), float(y))

    def _emit(self, *words: str) -> None:
        self.script.lines.append((self._where, " ".join(words)))


def _plain(word: Parameter) -> str:
    """A parameter that can name no file and no variable."""
    is_name = all(letter.isalnum() for letter in word.name)
    if not is_name or "=" in word.value or word.value.lstrip().startswith("@"):
        raise GridInputError(f"cannot read the parameter {word.name or word.value!r:.60}")
    return f"{word.name}={word.quoted}" if word.name else word.quoted
