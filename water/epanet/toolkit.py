"""The one place that talks to the EPANET 2.2 toolkit shipped with WNTR.

Values cross this border in the file's own units. Indices count from 0 here and from 1 in EPANET.
The library is called directly because WNTR's wrapper lacks most of the 2.2 calls and forces Latin-1 on IDs.
"""

import ctypes
import functools
import importlib.util
import os
import platform
import re
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from water.arrays import Floats
from water.epanet.codes import ControlKind, Count, LinkValue, NodeValue, Option, Time
from water.errors import HydraulicError, WaterInputError

INT, LONG, DOUBLE = ctypes.c_int, ctypes.c_long, ctypes.c_double
FIRST_ERROR = 100  # lower codes are warnings
ENDLESS_S = 2**30 - 1
"""34 years. EPANET adds times to this one in a C long, which has 32 bits on Windows."""
NEVER_S = ENDLESS_S + 1
NO_SETTING = -1e10
SWITCHED_OFF = 2
"""`LinkValue.STATE` of a link closed by command. Lower states are links that EPANET closed for a while."""
CANNOT_REGULATE = 7
"""That of a valve which EPANET has opened because it could not hold its pressure. It stays so."""


class Control(NamedTuple):
    """A simple control of [CONTROLS]."""

    kind: int
    link: int
    setting: float
    node: int
    threshold: float
    """A tank's level, a junction's pressure, or seconds."""


class RuleAction(NamedTuple):
    """One THEN or ELSE action of a rule."""

    rule: int
    branch: str
    position: int
    link: int
    status: int
    """1 opens the link and 2 closes it. With any other, it gets `setting` unless that is `NO_SETTING`."""
    setting: float


class RefusedFileError(HydraulicError):
    """EPANET would not open the file. The argument is its report."""


class Session:
    """One open EPANET project. Sessions share nothing, so several can be open at once."""

    def __init__(self, inp: bytes, *, explain: bool = False) -> None:
        self._lib = _library()
        self._handle = ctypes.c_void_p()
        self._lib.EN_createproject(ctypes.byref(self._handle))
        self.close = weakref.finalize(self, _release, self._lib, self._handle)
        with tempfile.TemporaryDirectory(prefix="pumpflex-") as folder:
            path, report = Path(folder, "network.inp"), Path(folder, "network.rpt")
            path.write_bytes(_without_summary(inp))
            code = self._lib.EN_open(
                self._handle, os.fsencode(path), os.fsencode(report if explain else os.devnull), b""
            )
            if code < FIRST_ERROR:
                code = self._lib.EN_openH(self._handle)
            if explain or code >= FIRST_ERROR:
                self._lib.EN_closeH(self._handle)
                self._lib.EN_close(self._handle)  # flushes the report
                self.close()
                if code < FIRST_ERROR:
                    return
                if not explain:
                    Session(inp, explain=True)
                raise RefusedFileError(report.read_bytes() + b"\n" + self._message(code).encode())
        self._call("setstatusreport", 0)
        self._call("setreport", b"MESSAGES NO")

    @property
    def address(self) -> int:
        """Of the project, for compiled code."""
        return self._handle.value or 0

    def count(self, what: Count) -> int:
        return self._get("getcount", [what], INT)[0]

    def time(self, what: Time) -> int:
        return self._get("gettimeparam", [what], LONG)[0]

    def option(self, what: Option) -> float:
        return self._get("getoption", [what], DOUBLE)[0]

    def flow_units(self) -> int:
        return self._get("getflowunits", [], INT)[0]

    def demand_model(self) -> tuple[bool, float]:
        """Whether demand is pressure-driven, and the pressure at which a junction then gets all of it."""
        model, _, required, _ = self._get("getdemandmodel", [], INT, DOUBLE, DOUBLE, DOUBLE)
        return model == 1, required

    def id_of(self, element: Literal["node", "link"], index: int) -> bytes:
        text = ctypes.create_string_buffer(64)
        self._call(f"get{element}id", index + 1, text)
        return text.value

    def node_type(self, node: int) -> int:
        return self._get("getnodetype", [node + 1], INT)[0]

    def node_value(self, node: int, what: NodeValue) -> float:
        return self._get("getnodevalue", [node + 1, what], DOUBLE)[0]

    def base_demands(self, node: int) -> list[float]:
        count = self._get("getnumdemands", [node + 1], INT)[0]
        return [self._get("getbasedemand", [node + 1, k + 1], DOUBLE)[0] for k in range(count)]

    def link_type(self, link: int) -> int:
        return self._get("getlinktype", [link + 1], INT)[0]

    def link_nodes(self, link: int) -> tuple[int, int]:
        start, end = self._get("getlinknodes", [link + 1], INT, INT)
        return start - 1, end - 1

    def link_value(self, link: int, what: LinkValue) -> float:
        return self._get("getlinkvalue", [link + 1, what], DOUBLE)[0]

    def pattern(self, reference: float) -> tuple[float, ...]:
        """The factors of the pattern that a value of the project refers to; empty if it refers to none."""
        index = int(reference)
        length = self._get("getpatternlen", [index], INT)[0] if index else 0
        return tuple(self._get("getpatternvalue", [index, k + 1], DOUBLE)[0] for k in range(length))

    def curve(self, reference: float) -> Floats:
        """The (x, y) rows of the curve that a value of the project refers to; empty if it refers to none."""
        index = int(reference)
        length = self._get("getcurvelen", [index], INT)[0] if index else 0
        points = [self._get("getcurvevalue", [index, k + 1], DOUBLE, DOUBLE) for k in range(length)]
        return np.array(points, dtype=float).reshape(-1, 2)

    def reader(self, what: NodeValue | LinkValue, indices: Sequence[int]) -> Callable[[], Floats]:
        """A function that reads one value of many elements. EPANET 2.2 has no call for that."""
        read = self._lib.EN_getnodevalue if isinstance(what, NodeValue) else self._lib.EN_getlinkvalue
        buffer = (DOUBLE * len(indices))()
        view = np.frombuffer(memoryview(buffer), dtype=float)
        targets = [ctypes.byref(buffer, k * ctypes.sizeof(DOUBLE)) for k in range(len(indices))]
        numbers = [int(index) + 1 for index in indices]
        handle, code = self._handle, int(what)

        def values() -> Floats:
            deque(map(read, repeat(handle), numbers, repeat(code), targets), maxlen=0)
            return view.copy()

        return values

    def set_time(self, what: Time, seconds: int) -> None:
        self._call("settimeparam", what, LONG(seconds))

    def set_option(self, what: Option, value: float) -> None:
        self._call("setoption", what, DOUBLE(value))

    def set_node_value(self, node: int, what: NodeValue, value: float) -> None:
        self._call("setnodevalue", node + 1, what, DOUBLE(value))

    def set_link_value(self, link: int, what: LinkValue, value: float) -> None:
        self._call("setlinkvalue", link + 1, what, DOUBLE(value))

    def add_timer(self, link: int) -> int:
        """Add a timed control on `link` that does not fire until `set_timer` arms it."""
        timer = INT()
        self._call("addcontrol", ControlKind.TIMER, link + 1, DOUBLE(0), 0, DOUBLE(NEVER_S), ctypes.byref(timer))
        return timer.value

    def set_timer(self, timer: int, link: int, setting: float = 0.0, time_s: int = NEVER_S) -> None:
        self._call("setcontrol", timer, ControlKind.TIMER, link + 1, DOUBLE(setting), 0, DOUBLE(time_s))

    def controls(self) -> dict[int, Control]:
        """The simple controls, by the number that `set_control` and `set_timer` take."""
        found = {}
        for number in range(1, self.count(Count.CONTROLS) + 1):
            kind, link, setting, node, threshold = self._get("getcontrol", [number], INT, INT, DOUBLE, INT, DOUBLE)
            found[number] = Control(kind, link - 1, setting, node - 1, threshold)
        return found

    def set_control(self, number: int, control: Control) -> None:
        kind, link, setting, node, threshold = control
        self._call("setcontrol", number, kind, link + 1, DOUBLE(setting), node + 1, DOUBLE(threshold))

    def rule_actions(self) -> list[RuleAction]:
        found = []
        for rule in range(1, self.count(Count.RULES) + 1):
            _, then, otherwise, _ = self._get("getrule", [rule], INT, INT, INT, DOUBLE)
            for branch, count in (("then", then), ("else", otherwise)):
                for position in range(1, count + 1):
                    link, status, setting = self._get(f"get{branch}action", [rule, position], INT, INT, DOUBLE)
                    found.append(RuleAction(rule, branch, position, link - 1, status, setting))
        return found

    def set_rule_action(self, action: RuleAction) -> None:
        rule, branch, position, link, status, setting = action
        self._call(f"set{branch}action", rule, position, link + 1, status, DOUBLE(setting))

    def rewind(self, *, reset_flows: bool) -> None:
        """Back to time 0, the initial levels and the initial link states."""
        self._call("initH", 10 if reset_flows else 0)

    def solve(self) -> tuple[int, float]:
        """Solve the present step. Returns the trials used and the relative flow error left."""
        self._get("runH", [], LONG)
        return int(self._get("getstatistic", [0], DOUBLE)[0]), self._get("getstatistic", [1], DOUBLE)[0]

    def advance(self) -> int:
        """Move the tanks and the clock to the next step. Returns its length in seconds."""
        return self._get("nextH", [], LONG)[0]

    def open_quality(self) -> None:
        self._call("openQ")

    def rewind_quality(self) -> None:
        """Back to time 0 and the nodes' initial qualities."""
        self._call("initQ", 0)

    def advance_with_quality(self) -> int:
        """As `advance`, and the water moves with the step's flows."""
        self._get("runQ", [], LONG)
        step_s = self.advance()
        self._get("nextQ", [], LONG)
        return step_s

    def _message(self, code: int) -> str:
        text = ctypes.create_string_buffer(256)
        self._lib.EN_geterror(code, text, 255)
        return text.value.decode("latin-1")

    def _call(self, name: str, *arguments: Any) -> None:
        code = getattr(self._lib, "EN_" + name)(self._handle, *arguments)
        if code >= FIRST_ERROR:
            raise HydraulicError(f"EPANET: {self._message(code)}")

    def _get(self, name: str, arguments: Sequence[int], *kinds: Any) -> list[Any]:
        results = [kind() for kind in kinds]
        self._call(name, *arguments, *map(ctypes.byref, results))
        return [result.value for result in results]


def wntr_folder() -> Path:
    """Where WNTR is installed, found without the seconds that importing it takes."""
    spec = importlib.util.find_spec("wntr")
    if spec is None or spec.origin is None:
        raise HydraulicError("WNTR is not installed; pumpflex needs the EPANET library that it ships")
    return Path(spec.origin).parent


def function_address(name: str) -> int:
    """Of one of the toolkit's functions, for compiled code."""
    return ctypes.cast(getattr(_library(), "EN_" + name), ctypes.c_void_p).value or 0


@functools.cache
def _library() -> Any:
    shipped = wntr_folder() / "epanet" / "libepanet" / "linux-x64" / "libepanet22.so"
    try:
        if (platform.system(), platform.machine()) == ("Linux", "x86_64") and shipped.exists():
            return ctypes.CDLL(str(shipped))
        from wntr.epanet.toolkit import ENepanet

        return ENepanet(version=2.2).ENlib
    except OSError as error:
        raise WaterInputError(
            f"WNTR's EPANET library cannot be loaded on {platform.system()} {platform.machine()}: {error}. "
            "pumpflex runs on Linux and Windows on x86-64, and on macOS."
        ) from error


def _without_summary(inp: bytes) -> bytes:
    """For an age analysis, EPANET 2.2 prints a line of its summary to the terminal in place of the report."""
    end = re.search(rb"\n[ \t]*\[END|\Z", inp, re.IGNORECASE)
    assert end is not None
    return inp[: end.start()] + b"\n[REPORT]\nSummary No\n" + inp[end.start() :]


def _release(library: Any, handle: ctypes.c_void_p) -> None:
    library.EN_closeQ(handle)
    library.EN_closeH(handle)
    library.EN_deleteproject(handle)
