"""Finding algorithms and dispatchers: by entry point, with options, or as objects."""

import ast
import inspect
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

from metasizer.display.text import split_items
from metasizer.errors import InputError, suggest

Kind = Literal["algorithm", "dispatcher"]
_SPEC = re.compile(r"\s*([\w-]+)(?::([\w.-]+))?\s*(?:\((.*)\))?\s*", re.DOTALL)
_FILE_SPEC = re.compile(r"\s*(.+?\.py)(?::(\w+))?\s*(?:\((.*)\))?\s*", re.DOTALL)


def split_specs(specs: Any) -> list[Any]:
    """The items of a list, or of a text that commas divide outside brackets."""
    if isinstance(specs, str):
        return split_items(specs)
    return list(specs) if isinstance(specs, Iterable) else [specs]


def make(kind: Kind, spec: Any, **defaults: Any) -> tuple[str, Any]:
    """A plug-in's label and the plug-in itself.

    Args:
        spec: A name, perhaps with a variant and options: ``pso``, ``pso(inertia=0.5)``,
            ``mealpy:OriginalWOA``, ``FILE.py:NAME``. Or a class, an object or a search function, labelled by
            its `name`, or else by its class's or function's name.
        defaults: Options from a command's flags. One that the plug-in does not take is an error.
    """
    if not isinstance(spec, str):
        plugin = _from_object(kind, spec, defaults)
        return str(getattr(plugin, "name", type(plugin).__name__)), plugin
    if match := _FILE_SPEC.fullmatch(spec):
        return _from_file(kind, match, defaults)
    match = _SPEC.fullmatch(spec)
    if not match:
        raise InputError(f"{kind} {spec!r} cannot be read. Write NAME or NAME(option=value, ...).")
    name, variant, arguments = match.groups()
    points = entry_points(group=f"metasizer.{kind}s")
    if name not in points.names:
        raise InputError(f"{kind} {name!r} is not known. {suggest(name, sorted(points.names))}")
    options = {**defaults, **_options(spec, arguments or "")}
    label = _label(f"{name}:{variant}" if variant else name, options)
    plugin = points[name].load()
    if hasattr(plugin, "schedule") and not isinstance(plugin, type):
        # An object, such as a controller, has no options.
        return label, _construct(name, lambda: plugin, (variant,) if variant else (), options)
    return label, _construct(name, plugin, (variant,) if variant else (), options)


def label_of(spec: str) -> str:
    """The label that `make` gives a plug-in, without loading it. Text that cannot be read is returned as it is."""
    if match := _FILE_SPEC.fullmatch(spec):
        name = f"{Path(match[1]).name}:{match[2]}"
    elif match := _SPEC.fullmatch(spec):
        name = f"{match[1]}:{match[2]}" if match[2] else match[1]
    else:
        return spec.strip()
    return _label(name, _options(spec, match[3] or ""))


def is_from_file(spec: Any) -> bool:
    """Whether a plug-in is given as ``FILE.py:NAME``."""
    return isinstance(spec, str) and bool(_FILE_SPEC.fullmatch(spec))


def _label(name: str, options: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={value!r}" for key, value in sorted(options.items()))
    return f"{name}({listed})" if options else name


def _from_object(kind: Kind, given: Any, options: dict[str, Any]) -> Any:
    plugin = _construct(given.__name__, given, (), options) if isinstance(given, type) else given
    if any(
        hasattr(plugin, method) for method in (("schedule",) if kind == "dispatcher" else ("search", "plan"))
    ):
        return plugin
    if kind == "algorithm" and callable(plugin):
        # This imports NumPy, which the command line starts without.
        from metasizer.loading.search_function import FunctionSearcher

        return FunctionSearcher(plugin, {} if isinstance(given, type) else options)
    other = "a metasizer.Dispatcher" if kind == "dispatcher" else "a metasizer.Searcher or a search function"
    if inspect.isfunction(given):
        raise InputError(f"{kind} {given.__name__} is a plain function. Put @metasizer.controller above it.")
    raise InputError(f"{kind} is {given!r}, but it must be a name or {other}.")


def _from_file(kind: Kind, match: re.Match[str], defaults: dict[str, Any]) -> tuple[str, Any]:
    from metasizer.loading.search_function import digest
    from metasizer.loading.user_code import load_from_file

    file, name, arguments = match.groups()
    if name is None:
        raise InputError(f"{kind} {file} lacks the name of its function or class. Write {file}:NAME.")
    defined, source = load_from_file(file, name)
    options = {**defaults, **_options(match[0], arguments or "")}
    plugin = _from_object(kind, defined, options)
    if options and plugin is defined:
        fix = "Name its class instead. To fix a controller's setting in evaluate, use --set dispatcher.NAME=VALUE."
        raise InputError(f"{file}:{name} is an object, which takes no options. {fix}")
    with suppress(AttributeError):
        plugin.source_digest = digest(source)
    return _label(f"{Path(file).name}:{name}", options), plugin


def _options(spec: str, arguments: str) -> dict[str, Any]:
    try:
        # Shells eat quotes, so a duration such as 4h may come bare.
        quoted = re.sub(r"=\s*(\d[\d.]*(?:s|min|h|d))\b", r"='\1'", arguments)
        call = ast.parse(f"f({quoted})", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        return {str(option.arg): _literal(option.value) for option in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(f"{spec}: write each option as name=value, with commas between them.") from None


def _literal(node: ast.expr) -> Any:
    """A value as Python or TOML spells it. A bare word is text, since shells eat quotes."""
    if isinstance(node, ast.Name):
        return {"true": True, "false": False, "none": None}.get(node.id, node.id)
    return ast.literal_eval(node)


def _construct(name: str, plugin: Any, variant: tuple[str, ...], options: dict[str, Any]) -> Any:
    parameters = inspect.signature(plugin).parameters.values()
    takes_variant = any(p.kind is p.POSITIONAL_ONLY for p in parameters)
    if bool(variant) != takes_variant:
        raise InputError(
            f"Write {name}:NAME, to say which."
            if takes_variant
            else f"{name} has no variants. Leave out :{variant[0]}."
        )
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        known = [p.name for p in parameters]
        released = getattr(plugin.__init__, "released_arguments", ())
        for key in options:
            if key not in known and key not in released:
                raise InputError(
                    f"{name} has no option {key}. {suggest(key, known) if known else 'It takes none.'}"
                )
    try:
        return plugin(*variant, **options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
