"""How an entry point takes the shared model options."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar, get_args

from fbm_jax.series.options import DEFAULTS, ModelOptions, ProcessOptions

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def spelled_out(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `**options: Unpack[SomeOptions]` act at run time as if each option were written out.

    Editors read the annotation. This does the same for `help` and for notebooks, and refuses other keywords.
    """
    *own, packed = inspect.signature(function).parameters.values()
    (group,) = get_args(packed.annotation)
    options = [
        inspect.Parameter(name, packed.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
        if name in group.__annotations__ and name not in [one.name for one in own]
    ]
    # At run time an alias such as ArrayLike unfolds into many lines, so the annotations are left out.
    whole = inspect.Signature([*(one.replace(annotation=one.empty) for one in own), *options])

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in whole.parameters:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        return function(*args, **kwargs)

    groups = [ProcessOptions] if group is ProcessOptions else [ProcessOptions, ModelOptions]
    descriptions = "".join((inspect.getdoc(each) or "").partition("Attributes:")[2] for each in groups)
    checked.__doc__ = f"{inspect.getdoc(function)}\n\nModel options:{descriptions}"
    vars(checked)["__signature__"] = whole
    return checked
