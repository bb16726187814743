"""The names that a program may rely on. Run under a release, this gives that release's `surface.json`."""

import contextlib
import inspect
import io
import re

import agileopt
from agileopt import kernel, problem, registry
from agileopt.cli import main
from agileopt.service import schema


def surface():
    found = {}
    for module in agileopt, problem, kernel:
        for name in module.__all__:
            found |= _members(f"{module.__name__}.{name}", getattr(module, name))
    commands = [[verb, name] for verb in ("solve", "check", "generate") for name in registry.BUILT_IN]
    commands += [["experiment", name] for name in ("scaling", "papers", "peers", "run")]
    for words in [*commands, ["serve"], ["warmup"], ["selftest"], ["info"]]:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*words, "--help"])
        found[" ".join(words)] = sorted(re.findall(r"^  (--[\w-]+)", text.getvalue(), re.MULTILINE))
    api = schema.openapi(list(map(registry.find_problem, registry.BUILT_IN)), 60, False)
    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            found[f"{method} {path}"] = sorted(parameter["name"] for parameter in operation.get("parameters", ()))
    for name, model in api["components"]["schemas"].items():
        found[f"schema {name}"] = sorted(model.get("properties", ()))
    return found


def _members(name, value):
    found = {name: [], **_parameters(name, value)}
    if inspect.isclass(value):
        found[name] = [member for member in dir(value) if not member.startswith("_")]
        for member in set(found[name]) - set(dir(tuple)) - set(dir(Exception)):
            found |= _parameters(f"{name}.{member}", getattr(value, member))
        found[name] = sorted(set(found[name]) - set(dir(tuple)) - set(dir(Exception)))
    return dict(sorted(found.items()))


def _parameters(name, value):
    """One that may be passed by position is listed with its position."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    labels = [one.name if one.kind == one.KEYWORD_ONLY else f"{place}:{one.name}" for place, one in enumerate(named)]
    required = [one.name for one in named if one.default is one.empty]
    return {f"{name}()": labels, f"{name}() requires": required}
