"""Words for the commonest mistake in a kernel of one's own: a float where an integer belongs."""

import re
from collections.abc import Sequence
from pathlib import Path

RULE = "Kernels decide by integers, so that all backends agree: scale reals on the host, and divide with //"
_PACKAGE = Path(__file__).parent.parent


def float_error(places: Sequence[tuple[str, int]]) -> TypeError:
    """`places` are the files and lines that led to it, the innermost first. The first of the user's own is named."""
    places = [(file, line) for file, line in places if Path(file).is_file()]  # generated code has none
    own = [f"{file}, line {line}" for file, line in places if not _is_ours(Path(file))]
    elsewhere = "a function such as `report` returns it" if places else "backend cpu names the line"
    return TypeError(f"a kernel has a float where an integer belongs ({own[0] if own else elsewhere}). {RULE}")


def float_error_from(compilers_error: Exception) -> TypeError | None:
    """Return the plain form of a compiler's typing error, if that is about a call with a float."""
    text = str(compilers_error)
    if not re.search(r">>> .*[( ]float64[,)]", text):
        return None
    return float_error([(file, int(line)) for file, line in re.findall(r"During: .* at (.+) \((\d+)\)", text)])


def _is_ours(file: Path) -> bool:
    return file.is_relative_to(_PACKAGE) or file.parent.name == "cpu_fallback"
