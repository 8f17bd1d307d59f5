"""A notebook's parameters: read from its parameters cell, and converted by their declared type.

Papermill only warns of an unknown name, misses some annotations, and leaves `false` as text.
"""

import ast
import contextlib
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import yaml

from rdlib._data.errors import RDError

_TYPE = re.compile(
    r"(?P<list>list\[)?(?P<item>int|float|bool|str)(?(list)\])(?P<optional> \| None)?"
)
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    name: str
    annotation: str
    default: Any

    def convert(self, text: str) -> Any:
        """The value that `text` from the command line stands for."""
        declared = _TYPE.fullmatch(self.annotation)
        assert declared is not None
        if declared["optional"] and text.strip().lower() in ("none", "null"):
            return None
        try:
            if not declared["list"]:
                return _scalar(declared["item"], text)
            listed = text if text.lstrip().startswith("[") else f"[{text}]"
            items = yaml.load(listed, Loader=yaml.BaseLoader)  # leaves every item as text
            if isinstance(items, list) and all(isinstance(item, str) for item in items):
                return [_scalar(declared["item"], item) for item in items]
        except (ValueError, KeyError, yaml.YAMLError):
            pass
        raise RDError(
            f"Parameter {self.name} takes {self.annotation}, like its default {self.default!r}; "
            f"got {text!r}."
        )


def _scalar(kind: str, text: str) -> Any:
    if kind == "str":
        return text
    if kind == "bool":
        return _BOOLEANS[text.strip().lower()]
    number = int(text) if kind == "int" else float(text)
    if isinstance(number, float) and math.isnan(number):
        raise ValueError(text)
    return number


class _Infinities(ast.NodeTransformer):
    """Lets `float("inf")` count as a literal, since Python has none for it."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        return ast.Constant(math.inf) if ast.unparse(node) == "float('inf')" else node


def read_parameters(cells: list[str], label: str) -> dict[str, Parameter]:
    """The parameters that the sources of a notebook's tagged cells declare."""
    if len(cells) > 1:
        raise RDError(f"{label} has {len(cells)} cells tagged 'parameters'. Keep one.")
    try:
        statements = ast.parse(cells[0]).body if cells else []
    except SyntaxError as error:
        raise RDError(f"The parameters cell of {label} is not plain Python: {error.msg}.") from None
    parameters = (_parameter(statement, label) for statement in statements)
    return {parameter.name: parameter for parameter in parameters}


def with_injected(parameters: dict[str, Parameter], cells: list[str]) -> dict[str, Parameter]:
    """In a notebook that papermill has already run, the injected values are the defaults."""
    parameters = dict(parameters)
    for line in "\n".join(cells).splitlines():
        name, _, text = line.partition(" = ")
        if name in parameters:
            with contextlib.suppress(ValueError, SyntaxError):
                value = _Infinities().visit(ast.parse(text, mode="eval"))
                parameters[name] = replace(parameters[name], default=ast.literal_eval(value))
    return parameters


def _parameter(statement: ast.stmt, label: str) -> Parameter:
    source = ast.unparse(statement)
    try:
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                annotation = ast.unparse(statement.annotation)
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                annotation = ""
            case _:
                raise ValueError
        default = ast.literal_eval(_Infinities().visit(value))
    except ValueError:
        raise RDError(
            f"The parameters cell of {label} may only set names to literals, since overrides "
            f"arrive after it. Move this to a later cell: {source}"
        ) from None
    if not annotation:
        annotation = type(default).__name__
        if isinstance(default, list) and default:
            annotation += f"[{type(default[0]).__name__}]"
    if not _TYPE.fullmatch(annotation):
        raise RDError(
            f"Parameter {name} of {label} needs a type: int, float, bool, str or a list of one "
            f"of them, with or without '| None'. It has {annotation}."
        )
    return Parameter(name, annotation, default)
