"""Module paths of earlier releases, which keep importing although their code has moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old path, and the modules that now hold its names. An old package has none of its own.
MOVED: dict[str, tuple[str, ...]] = {
    "api.forecasting": ("inference.prediction.laws",),
    "api.result": ("results.fit",),
    "checks.finding": ("series.finding",),
    "data": (),
    "data.options": ("series.options",),
    "data.table": ("io.table",),
    "estimation": (),
    "estimation.diagnostics": ("inference.diagnostics",),
    "estimation.functional": ("functional.estimators",),
    "inference.forecast": ("inference.prediction.laws",),
    "inference.sharing": ("population.sharing",),
    "likelihood.compressed": ("functional.compression",),
    "process": (),
    "process.paths": ("functional.paths",),
    "report.subjects": ("checks.description",),
}
_PREFIX = "fbm_jax."


class _MovedModules(MetaPathFinder, Loader):
    """Answers for the paths in `MOVED`, and for no other."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        homes = MOVED.get(fullname.removeprefix(_PREFIX)) if fullname.startswith(_PREFIX) else None
        return None if homes is None else ModuleSpec(fullname, self, is_package=not homes)

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix(_PREFIX)]:
            names = vars(import_module(_PREFIX + home))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


def keep_old_paths() -> None:
    """Let Python find the old paths. It asks here only after it has found no file of that name."""
    sys.meta_path.append(_MovedModules())
