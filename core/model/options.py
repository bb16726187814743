"""A problem's options, and those that several problems have."""

from collections.abc import Callable, Collection, Iterable
from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from agileopt.errors import InputError
from agileopt.files.sources.documents import Amount, convert
from agileopt.kernel import geometric_thresholds


class Option(NamedTuple):
    """A keyword argument in Python, and a flag with dashes on the command line.

    Attributes:
        name: The keyword. The problem's method gets it only if it was given.
        parse: Turns the flag's text into the value. `bool` makes a switch, and `Path` a further input file. A value
            that is given in Python is passed on as it is.
        metavar: What `--help` calls the value.
        help: What `--help` says of the option.
    """

    name: str
    parse: Callable[[str], Any]
    metavar: str
    help: str


def change_price_option(what: str) -> Option:
    """Return the option `change_price`, by which a session hands its price to a `LiveProblem`'s `solve`.

    Args:
        what: The change that is priced, for `--help`, such as "opening or closing a facility".
    """
    return Option("change_price", float, "PRICE", f"with --start: the price of {what}")


BETA = Option(
    "beta", float, "β", "with --method paper: one bias for every run, from 0.01 to 1, instead of the paper's range"
)


def thresholds_for(beta: float | None, method: str, papers: Any) -> Any:
    """Return the table for `geometric`: the paper's, or that of the user's β."""
    if beta is None:
        return papers
    if method != "paper":
        raise InputError("beta is the bias of method paper; give that method too")
    beta = convert(beta, Annotated[float, Meta(ge=0.01, le=1)], "beta")  # type: ignore[arg-type]
    return geometric_thresholds(beta, beta)


def variant_option(variants: Iterable[str]) -> Option:
    """Return the option that chooses among a paper's methods. The first of the `variants` is the default."""
    first, *others = variants
    return Option("variant", str, "NAME", f"with --method paper: {first} (default), {', '.join(others)}")


def variant_for(variant: str | None, method: str, variants: Collection[str]) -> str:
    """Return the chosen one of a paper's methods, or else the first."""
    if variant is None:
        return next(iter(variants))
    if method != "paper":
        raise InputError("variant chooses a form of method paper; give that method too")
    if not isinstance(variant, str) or variant not in variants:
        raise InputError(f"there is no variant {variant!r}; choose from {', '.join(variants)}")
    return variant


def comma_separated(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return the `parse` of an option that takes a list, such as 2,3,2."""

    def numbers(text: str) -> list[Any]:
        return [parse(word) for word in text.split(",")]

    return numbers


def valid_price(change_price: float) -> float:
    return convert(change_price, Amount, "the change price")
