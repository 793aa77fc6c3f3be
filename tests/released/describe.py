"""The public interface of the installed stanbat. Run it at each release, to keep that one working:

    python tests/released/describe.py > tests/released/VERSION.json

A key that ends in "()" has the parameters of a call, with "*" before one that is keyword-only and
"**" for any others. Every other key has facts that must stay true.
"""

import ast
import dataclasses
import inspect
import json
import re
import textwrap
from typing import get_args

import click

import stanbat as sb
from stanbat.cli import cli

PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")
NEEDED = {
    "StressFade": {"stresses": "soc"},
    "CustomFade": {"formula": "1 - a * cycle", "priors": {"a": sb.Normal(0, 1)}},
}


def is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("stanbat.")


def named_in(annotation, function):
    """Our classes in one of its annotations."""
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    return [scope[name] for name in re.findall(r"\w+", str(annotation)) if is_ours(scope.get(name))]


def parameters(function, skip=0):
    """As they are written, with the names of a typed `**options` in its place."""
    found = []
    for given in list(inspect.signature(function).parameters.values())[skip:]:
        default = "" if given.default is given.empty else f"={given.default!r}"
        if given.kind is given.VAR_POSITIONAL:
            found.append("*args")
        elif given.kind is given.VAR_KEYWORD:
            typed = named_in(given.annotation, function)
            found += [f"*{name}=..." for name in typed[0].__annotations__] if typed else ["**"]
        else:
            mark = {given.KEYWORD_ONLY: "*", given.POSITIONAL_ONLY: "/"}.get(given.kind, "")
            found.append(f"{mark}{given.name}{default}")
    return found


def instance_attributes(cls):
    """Read from the source, since some classes are only made by a long job."""
    if dataclasses.is_dataclass(cls):
        yield from (field.name for field in dataclasses.fields(cls))
    for base in filter(is_ours, cls.__mro__):
        for method in filter(inspect.isfunction, vars(base).values()):
            code = inspect.unwrap(method).__code__
            if method.__name__ == "__init__" and not code.co_filename.startswith("<"):
                for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                    stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                    if stored and ast.unparse(node.value) == "self":
                        yield node.attr


def of_model(cls):
    """What a model takes through `**options`, and its arguments read back as attributes."""
    name, model = cls.__name__, cls(**NEEDED.get(cls.__name__, {}))
    plain = [key for key in model._arguments if key != "priors"]
    found = {f"{name} defaults": [f"{key}={getattr(model, key)!r}" for key in plain]}
    found[f"{name} methods"] = [f"default {next(iter(model._methods))}", *model._methods]
    return found | {f"{name} {method} options": list(own) for method, own in model._methods.items()}


def of_class(cls):
    """Its entries, and the functions whose results are public too."""
    name, exported = cls.__name__, [getattr(sb, name) for name in sb.__all__]
    bases = [base for base in cls.__mro__[1:] if base in exported or base.__module__ == "builtins"]
    found = {name: [f"is {base.__name__}" for base in bases if base is not object]}
    if inspect.isfunction(cls.__init__):
        found[f"{name}()"] = parameters(cls.__init__, skip=1)
    attributes, functions = set(instance_attributes(cls)), []
    for member in dir(cls):
        owner = next((base for base in cls.__mro__ if member in vars(base)), object)
        if owner.__module__ == "builtins" or (member.startswith("_") and member not in PROTOCOLS):
            continue
        value, raw = getattr(cls, member), vars(owner)[member]
        if callable(value):
            found[f"{name}.{member}()"] = parameters(value, skip=inspect.isfunction(raw))
            functions.append(value)
            if not inspect.isfunction(raw):
                found[name].append(f"{member} needs no instance")
        else:
            attributes.add(member)
            functions += filter(None, [getattr(raw, "fget", None), getattr(raw, "func", None)])
    found[name] += sorted(f".{member}" for member in attributes if not member.startswith("_"))
    return found | (of_model(cls) if hasattr(cls, "_methods") else {}), functions


def of_library():
    """The exported names, and every class that can be reached through what they return."""
    found, waiting, seen = {}, [], set()
    for module in (sb, sb.datasets):
        found[module.__name__] = sorted(module.__all__)
        for name in module.__all__:
            waiting.append(value := getattr(module, name))
            if inspect.isfunction(value):
                found[f"{module.__name__}.{name}()"] = parameters(value)
    while waiting:
        value = waiting.pop()
        if is_ours(value) and value not in seen:
            seen.add(value)
            entries, functions = of_class(value)
            found |= entries
            waiting += functions
            for base in getattr(value, "__orig_bases__", ()):  # as in Model[TheFitItReturns]
                waiting += [c for c in get_args(base) if is_ours(c) and issubclass(c, sb.Fit)]
        elif inspect.isroutine(value):
            waiting += named_in(inspect.signature(value).return_annotation, value)
    return found


def of_command(command, name):
    """Its arguments and required options are its signature."""
    found, needs = {}, []
    context = click.Context(command, **cli.context_settings)
    for given in command.get_params(context):
        if isinstance(given, click.Argument):
            needs.append(given.name + "..." * (given.nargs < 0) + "=None" * (not given.required))
            continue
        flag, default = max(given.opts, key=len), given.to_info_dict()["default"]
        facts = [*given.opts, *given.secondary_opts, "switch" if given.is_flag else given.type.name]
        facts += [f"choice {choice}" for choice in getattr(given.type, "choices", ())]
        facts += ["repeats"] * given.multiple + [f"default {default or None}"]
        found[f"{name} {flag}"] = [fact for fact in facts if fact != flag]
        needs += [f"*{flag}"] * given.required
    for own, inner in getattr(command, "commands", {}).items():
        found |= of_command(inner, f"{name} {own}")
    return found | {f"{name} ()": needs}


def interface():
    return dict(sorted((of_library() | of_command(cli, "$ stanbat")).items()))


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
