"""SUMO's floating-car data, as the rows of a table."""

import re
from xml.parsers import expat

from agileopt.errors import InputError
from agileopt.files.sources.grids import Grid

_GEOGRAPHIC = re.compile(r'<fcd-output\.geo\s+value="(?:true|1)"', re.IGNORECASE)  # in the settings atop the file
_SETTINGS_LENGTH = 1 << 16  # characters within which those settings are looked for
_ENDS_EARLY = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


def is_xml(text: str | None) -> bool:
    return re.match(r"\s*<[?!\w]", text or "") is not None


def read_fcd(text: str, origin: str, geographic: bool) -> Grid:
    axes = ["lon", "lat"] if geographic or _GEOGRAPHIC.search(text, 0, _SETTINGS_LENGTH) else ["x", "y"]
    grid = Grid(origin, "trace", [["time", "vehicle", *axes]], [0], decimal=".", has_header_first=True)
    parser, time = expat.ParserCreate(), ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if tag == "timestep":
            time = attributes.get("time", "")
        elif tag == "vehicle":
            grid.rows.append([time, *(attributes.get(name, "") for name in ("id", "x", "y"))])
            grid.row_numbers.append(parser.CurrentLineNumber)

    def refuse_entities(*_: object) -> None:
        raise InputError(f"{origin}, line {parser.CurrentLineNumber}: floating-car data defines no entities")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        hint = "; it may be cut short" if cause in _ENDS_EARLY else ""
        raise InputError(f"{origin}, line {error.lineno}: not valid XML ({cause}){hint}") from None
    if len(grid.rows) == 1:
        raise InputError(f"{origin}: holds no vehicle; expected the file of SUMO's --fcd-output")
    return grid
