"""How an entry point takes the shared model options, and its devices."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, ParamSpec, TypeAlias, TypeVar, get_args

from fbm_jax.errors import InputError
from fbm_jax.series.options import DEFAULTS, NOT_STORED, ModelOptions, ProcessOptions

if TYPE_CHECKING:
    from jax import Device

Devices: TypeAlias = "Iterable[Device] | None"
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def spelled_out(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `**options: Unpack[SomeOptions]` act at run time as if each option were written out.

    Editors read the annotation. This does the same for `help` and for notebooks, and refuses other keywords.
    """
    *own, packed = inspect.signature(function).parameters.values()
    (group,) = get_args(packed.annotation)
    own_names = {parameter.name for parameter in own}
    options = [
        inspect.Parameter(name, packed.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
        if name in group.__annotations__ and name not in own_names
    ]
    # At run time an alias such as ArrayLike unfolds into many lines, so the annotations are left out.
    signature = inspect.Signature([*(one.replace(annotation=one.empty) for one in own), *options])

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name, value in kwargs.items():
            if name not in signature.parameters:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            if isinstance(value, str) and value == NOT_STORED:
                raise InputError(f"{name} was not stored with the other options. Pass it again.")
            if type(value) in (list, dict):  # a result keeps its options, whatever becomes of the caller's
                kwargs[name] = copy.copy(value)
            elif isinstance(value, Iterator):
                kwargs[name] = list(value)
        return function(*args, **kwargs)

    groups = [ProcessOptions] if group is ProcessOptions else [ProcessOptions, ModelOptions]
    descriptions = "".join((inspect.getdoc(each) or "").partition("Attributes:")[2] for each in groups)
    checked.__doc__ = f"{inspect.getdoc(function)}\n\nModel options:{descriptions}"
    vars(checked)["__signature__"] = signature
    return checked
