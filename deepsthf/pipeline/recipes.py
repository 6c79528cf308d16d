"""Recipes: named sets of keywords for `run` and `daily`, ours or a user's own in a TOML file."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar, get_args

from deepsthf.core.files import PathLike
from deepsthf.errors import InputError, first_line
from deepsthf.options import (
    FetchOptions,
    IceOptions,
    MaskOptions,
    Options,
    PackOptions,
    given_type,
    warn_unused,
)
from deepsthf.pipeline.settings import Settings
from deepsthf.variables import RADIATION

R = TypeVar("R")
Types = dict[str, Sequence[type]]
_AS_IN_THE_PAPERS = {"threshold": "scene", "weighting": "mask"}
RECIPES: dict[str, dict[str, Any]] = {
    "winter": {"threshold": "20cm", "scheme": "coare36", "anchor_air": True, "max_zenith": 60},
    "yin2021": _AS_IN_THE_PAPERS | {"method": "paper", "scheme": "yin2021", "surface": "water"},
    "qu2019": {
        **_AS_IN_THE_PAPERS,
        "method": "pixel",
        "scheme": "qu2019",
        "salinity": 27.947,
        "split_window_angle": "zenith",  # the "incidence angle" of their Eq. 1
    },
}
# The keywords outside the groups of options that a file may set, and TOML's types for them.
_FILES: Types = {
    "weather": (str, list),
    "concentration": (str, list),
    "weights": (str, list),
    "unet_weights": (str, list),
}
_FOR_THE_READER: Types = {
    "variable": (str,),
    "units": (str,),
    "pixel_size": (float, str),
    "destripe": (bool,),
    "landsat_pixel_size": (float, str),
}
_OTHERS: Types = {
    "grid": (str,),
    "resolution": (float, str),
    "extras": (str, list),
    "unet": (bool,),
}
_WORDS = {bool: "true or false", float: "a number", str: "text in quotes", list: "a list"}
_GROUPS: dict[str, type[Options]] = {
    entry.name: group for group in (Settings, MaskOptions) for entry in fields(group)
}


class Recipe(str):
    """A recipe's name, or its file's, with the keywords that it set and that were overridden."""

    applied: frozenset[str] = frozenset()
    overridden: frozenset[str] = frozenset()


def applied_by(recipe: PathLike | None) -> frozenset[str]:
    """The keywords that came from the recipe. No warning is given where one does not apply."""
    return recipe.applied if isinstance(recipe, Recipe) else frozenset()


def recipe_attributes(recipe: PathLike | None) -> dict[str, str]:
    """What a product or a cube records of its recipe."""
    if not isinstance(recipe, Recipe):
        return {}
    overridden = ", ".join(sorted(recipe.overridden)) or "none"
    return {"recipe": str(recipe), "recipe_overridden": overridden}


def warn_of_unused(
    function: Callable[..., Any], settings: Settings, concentration: Any, **for_fetch: Any
) -> None:
    """Name the settings that the user gave, and that have no effect."""
    cases = {}
    if not settings.needs_fetch:
        cases[f'scheme="{settings.scheme}"'] = settings.keywords(FetchOptions) | for_fetch
    if not settings.has_balance:
        radiation = {name: getattr(settings, name) for name in RADIATION}
        cases["a threshold that is not in centimetres"] = radiation | settings.keywords(IceOptions)
    if concentration is None and "pack" in settings.given:
        cases["a run without concentration="] = settings.keywords(PackOptions)
    preset = applied_by(settings.recipe)
    for case, unused in cases.items():
        warn_unused(function, {k: v for k, v in unused.items() if k not in preset}, case)


def with_recipe(function: Callable[..., R]) -> Callable[..., R]:
    """Let `recipe=` fill in the keywords that a call does not give."""
    parameters = signature(function).parameters
    opens_scenes = any(one.kind == one.VAR_KEYWORD for one in parameters.values())
    taken = {*parameters, *(("concentration", *_FOR_THE_READER) if opens_scenes else ())}

    @wraps(function)
    def public(*arguments: Any, **keywords: Any) -> R:
        if keywords.get("recipe") is None:
            return function(*arguments, **keywords)
        name, preset = read_recipe(keywords["recipe"])
        preset = {key: value for key, value in preset.items() if key in taken}
        recipe = Recipe(name)
        recipe.applied = frozenset(preset.keys() - keywords.keys())
        recipe.overridden = frozenset(preset.keys() & keywords.keys())
        return function(*arguments, **(preset | keywords | {"recipe": recipe}))

    return public


def read_recipe(recipe: PathLike) -> tuple[str, dict[str, Any]]:
    """A recipe's name, and its keywords."""
    if isinstance(recipe, str) and recipe in RECIPES:
        return recipe, dict(RECIPES[recipe])
    path = Path(recipe).expanduser() if isinstance(recipe, str | os.PathLike) else None
    if path is None or not (path.is_file() or path.suffix.lower() == ".toml"):
        raise InputError(
            f"Unknown recipe {recipe!r}. Choose one of: {', '.join(RECIPES)}; or give a TOML file."
        )
    keywords = _table(path)
    for key, value in keywords.items():
        _check(key, value, path)
    files = {key: _beside(keywords[key], key, path) for key in _FILES if key in keywords}
    return path.name, keywords | files


def _table(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"The recipe {path} cannot be read ({error.strerror}). Check the path."
        ) from error
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell saves
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
        table = tomllib.loads("\n".join(text.splitlines()))
    except UnicodeDecodeError as error:
        raise InputError(f"The recipe {path.name} is not UTF-8 text. Save it as that.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The recipe {path.name} is not TOML ({first_line(error)}). Write lines like "
            'threshold = "20cm" and anchor_air = true, and paths with forward slashes.'
        ) from error
    if not table:
        raise InputError(f'The recipe {path.name} sets nothing. Add lines like scheme = "coare36".')
    return table


def _types() -> Types:
    """The types that each key may have in a file."""
    found: Types = {}
    for entry in (*fields(Settings), *fields(MaskOptions)):
        kinds = get_args(given_type(entry)) or (given_type(entry),)
        found[entry.name] = [kind for kind in _WORDS if kind in kinds]
    del found["recipe"]
    return found | _FILES | _FOR_THE_READER | _OTHERS | {"bbox": (str, list)}


def _check(key: str, value: Any, path: Path) -> None:
    types = _types()
    if key not in types:
        like = difflib.get_close_matches(key.lower(), types, 1)
        fix = f"Did you mean {like[0]}?" if like else "Use the settings of run and daily as keys."
        fix = "Write the keys without a heading." if isinstance(value, dict) else fix
        raise InputError(f"The recipe {path.name} has the unknown key {key!r}. {fix}")
    if _type_of(value) not in types[key]:
        wanted = " or ".join(_WORDS[kind] for kind in types[key])
        raise InputError(f"In the recipe {path.name}, {key} is {value!r}. Give {wanted}.")
    item = float if key == "bbox" else str
    if isinstance(value, list) and any(_type_of(one) is not item for one in value):
        raise InputError(f"In the recipe {path.name}, each of {key} must be {_WORDS[item]}.")
    try:
        if key in _GROUPS:
            _GROUPS[key](**{key: value})
    except InputError as error:
        raise InputError(f"In the recipe {path.name}: {error}") from error


def _type_of(value: Any) -> type:
    return float if type(value) is int else type(value)


def _beside(given: str | list[str], key: str, recipe: Path) -> Any:
    """Paths are taken from the recipe's folder, so that it works from anywhere."""
    from deepsthf.nn.weights import release_named

    if isinstance(given, list):
        return [_beside(one, key, recipe) for one in given]
    if key.endswith("weights") and release_named(given):
        return given
    if key == "unet_weights" and (named := re.fullmatch(r"(\w+)=(.+)", given)):  # with its sensor
        return f"{named[1]}={_beside(named[2], 'file', recipe)}"
    return recipe.parent / Path(given).expanduser()
