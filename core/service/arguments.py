"""A request's files and options, as the command line would pass them on. No name of a file on the server gets through."""

from argparse import ArgumentTypeError
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from agileopt.addresses import Geocoder
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.content import decode
from agileopt.files.sources.documents import Form
from agileopt.files.sources.reading import Reading
from agileopt.files.sources.source import Upload
from agileopt.problem import Option, Problem
from agileopt.roads import Network
from agileopt.service import schema
from agileopt.service.uploads import MULTIPART, Unpacker, parts_of
from agileopt.solving import api, many

INPUT = "input"  # the part of a form that holds the instance; several are like the files of a folder
ORIGIN = "the request"
REPEATED = ("column", "table")


class Arguments:
    """Each is taken once, and `require_all_taken` refuses the rest."""

    def __init__(self, query: Iterable[tuple[str, str]], body: bytes = b"", content_type: str = "", limit: int = 0):
        self.inputs: list[Upload] = []
        self.roads: Network | None = None  # the operator's; no parameter of a request sets them
        self.geocoder: Geocoder | None = None  # likewise
        self._given: dict[str, str | Upload] = {}
        self._repeated: dict[str, list[str]] = {}
        self._known: list[str] = []
        named: list[tuple[str, str | Upload]] = list(query)
        unpack = Unpacker(limit)
        self._is_form = content_type.lower().startswith(MULTIPART)
        if self._is_form:
            for name, file, content in parts_of(body, content_type):
                named.append((name, unpack(file or name, content)))
        elif body:
            self.inputs.append(unpack("the data", body))
        for name, value in named:
            if name == INPUT and isinstance(value, Upload):
                self.inputs.append(value)
            elif name in REPEATED:
                self._repeated.setdefault(name, []).append(_parsed(name, value, str))
            elif name in self._given:
                raise InputError(f"the parameter {name!r} is repeated")
            else:
                self._given[name] = value

    def values(self, kinds: Mapping[str, Any]) -> dict[str, Any]:
        """Take those that are given, each by a `msgspec` type or a function that parses its text."""
        self._known += kinds
        found = {name: _parsed(name, self._given.pop(name), kinds[name]) for name in kinds if name in self._given}
        return {name: value for name, value in found.items() if value is not None}

    def options(self, options: Sequence[Option]) -> dict[str, Any]:
        return self.values({option.name: option for option in options})

    def effort(self) -> dict[str, Any]:
        return self.values({field.name: field.type for field in msgspec.structs.fields(schema.Effort)})

    def search(self, problem: Problem) -> dict[str, Any]:
        return self.effort() | self._solve_options(problem)

    def streamed_search(self, problem: Problem) -> dict[str, Any]:
        """A stream goes by the clock, so it takes no work budget."""
        fields = [field for field in msgspec.structs.fields(schema.Effort) if field.name in schema.STREAMED_EFFORT]
        return self.values({field.name: field.type for field in fields}) | self._solve_options(problem)

    def _solve_options(self, problem: Problem) -> dict[str, Any]:
        """They may also be keys of a JSON body, beside those of the instance. There, a list stands for a file."""
        options, content = self.options(problem.solve_options), self.inputs[0].content if len(self.inputs) == 1 else b""
        named = [option for option in problem.solve_options if f'"{option.name}"'.encode() in content]
        if not (named and (text := decode(content, ORIGIN)[0]).lstrip().startswith("{")):
            return options
        document = documents.parse(text, ORIGIN)
        for option in (option for option in named if option.name in document):
            value = document.pop(option.name)
            if option.name in options:
                raise InputError(f"the parameter {option.name!r} is repeated")
            if option.parse is Path and not isinstance(value, list | None):
                raise InputError(f"the parameter {option.name!r} is a file: send it as a part of {MULTIPART}")
            options[option.name] = value
            self.inputs = [Upload(self.inputs[0].name, msgspec.json.encode(document))] if document else []
        return options

    def instances(self, problem: Problem) -> list[Any]:
        """Read each entry of a JSON list, or else each input, as an instance of its own."""
        options, sources = self.reading_options(problem), list[Any](self.inputs)
        if len(sources) == 1 and not self._is_form:
            text = decode(sources[0].content, ORIGIN)[0]
            if not text.lstrip().startswith("["):
                raise InputError(
                    f'{ORIGIN}: expected a JSON list of instances, or a form with a part "{INPUT}" for each'
                )
            listed = documents.parse(f'{{"instances": {text}}}', ORIGIN)["instances"]
            # As files, so that no entry is taken for a path.
            sources = [Upload(f"instance {index}", msgspec.json.encode(one)) for index, one in enumerate(listed)]
        return list(many.read_each(problem.name, sources, **options))

    def instance(self, problem: Problem, document: dict[str, Any] | None = None) -> Any:
        """Read the inputs, or a document, with the problem's options. Every other argument must be taken by now."""
        options = self.reading_options(problem, document)
        return api.read(problem.name, self.inputs if document is None else document, **options)

    def reading(self, problem: Problem) -> Reading:
        return api.inspect(problem.name, self.inputs, **self.reading_options(problem))

    def reading_options(self, problem: Problem, document: dict[str, Any] | None = None) -> dict[str, Any]:
        options = self.options([*problem.read_options, *schema.READING]) | self._repeated
        self._repeated = {}
        self.require_all_taken()
        if document is None and not self.inputs:
            raise InputError(f'the request: the body, or its part "{INPUT}", must hold the instance, and is empty')
        options["geocoder"] = self.geocoder
        return (options | {"roads": self.roads}) if problem.takes_roads else options

    def json_body(self, form: type[Form], expected: str) -> Form:
        """Return the one input as a form of the service's own."""
        text = decode(self.inputs[0].content, ORIGIN)[0] if len(self.inputs) == 1 else ""
        if not documents.looks_like_json(text):
            raise InputError(f"the request: expected {expected}")
        return documents.convert(documents.parse(text, ORIGIN), form, ORIGIN)

    def file(self, name: str) -> Upload | None:
        given = self._given.get(name)
        if isinstance(given, Upload):
            del self._given[name]
            return given
        return None

    def require_all_taken(self) -> None:
        for name in self._given | self._repeated:
            raise InputError(f"the parameter {name!r} is unknown; this route has {', '.join(self._known)}")


def _parsed(name: str, given: str | Upload, kind: Any) -> Any:
    parse = kind.parse if isinstance(kind, Option) else None
    if parse is Path:
        if isinstance(given, str):
            raise InputError(f"the parameter {name!r} is a file: send it as a part of {MULTIPART}")
        return given
    text = given if isinstance(given, str) else decode(given.content, name)[0]
    try:
        if parse is bool and not text:
            return True
        return parse(text) if parse and parse is not bool else msgspec.convert(text, parse or kind, strict=False)
    except (ValueError, ArgumentTypeError, msgspec.ValidationError) as error:
        raise InputError(f"the parameter {name}={text[:80]}: {error}") from None
