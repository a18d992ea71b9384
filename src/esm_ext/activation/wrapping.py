"""Every function of another package that esm-ext wraps, and the import hook that does it.

The wrappers pass straight through unless the user opts in. Nothing here imports anything heavy.
"""

import sys

from esm_ext import _patches, _state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Function = Callable[..., Any]

_wrapped_modules: set[str] = set()
_misfits: dict[str, str] = {}
# With this many variables a model is likely to need the barrier.
_LARGE = 8_000


def _start_helpers(options: "Any", is_mip: bool = False) -> None:
    """The helper processes load on another core while esm-ext loads and reads the model."""
    from esm_ext.solvers.processes import warm_up

    settings: dict[str, Any] = {}
    for given in (_state.switch, options.get(_state.KEY), _state.overrides):
        settings |= given if isinstance(given, dict) else {}
    plugins = settings.get("plugins")
    plugin = "crossover" if is_mip else "coarse_start"
    is_on = settings.get(plugin) is not False and (plugins is None or plugin in str(plugins))
    if is_on and options.get("solver", "choose") in ("choose", "ipm"):
        if not settings.get("deterministic"):
            warm_up("highs")
        if not is_mip:
            warm_up("barrier")


def _wrap_linopy(linopy: "Any") -> None:
    def solve(stock: "Function", model: "Any", /, *args: "Any", **options: "Any") -> "Any":
        _state.reports.pop(id(model), None)
        if not _state.is_on(options):
            options.pop(_state.KEY, None)
            return stock(model, *args, **options)
        solver = args[0] if args else options.get("solver_name")
        if solver in (None, "highs") and model.nvars >= _LARGE:
            _start_helpers(options, is_mip=model.type not in ("LP", "QP"))
        from esm_ext.adapters.linopy import solve as linopy_solve

        return linopy_solve.solve(stock, model, args, options)

    _patches.wrap(linopy.Model, "solve", solve)


def _wrap_calliope(calliope: "Any") -> None:
    def build(stock: "Function", model: "Any", /, *args: "Any", **kwargs: "Any") -> "Any":
        if not _state.is_on(model.config.solve.solver_options):
            return stock(model, *args, **kwargs)
        sizes = model.inputs.sizes
        config = model.config
        # HiGHS stands in for CBC, which most models name and few have, and for GLPK.
        takes_highs = (
            config.build.backend == "highs" or "solver" not in config.solve.model_fields_set
        )
        size = sizes.get("timesteps", 1) * sizes.get("techs", 1) * sizes.get("nodes", 1)
        if size >= _LARGE and (takes_highs or config.solve.solver in ("cbc", "glpk", "highs")):
            _start_helpers(model.config.solve.solver_options)
        from esm_ext.adapters.calliope import build

        return build.build(stock, model, args, kwargs)

    def get_backend(stock: "Function", *args: "Any", **kwargs: "Any") -> "Any":
        return (_state.calliope_backend or stock)(*args, **kwargs)

    def solve(
        stock: "Function", backend: "Any", solve_config: "Any", warmstart: bool = False
    ) -> "Any":
        _state.reports.pop(id(backend), None)
        options = solve_config.solver_options
        if _state.KEY not in options and not _state.is_on(options):
            return stock(backend, solve_config, warmstart)
        from esm_ext.adapters.calliope import stock_backend

        return stock_backend.solve(stock, backend, solve_config, warmstart)

    _patches.wrap(calliope.Model, "build", build)
    _patches.wrap(calliope.backend, "get_model_backend", get_backend)
    for name in ("HighsBackendModel", "PyomoBackendModel", "GurobiBackendModel"):
        _patches.wrap(getattr(calliope.backend, name), "_solve", solve)


def _wrap_calliope_cli(cli: "Any") -> None:
    import click

    def run(stock: "Function", *, esm_ext: bool, esm_ext_set: list[str], **kwargs: "Any") -> "Any":
        if not (esm_ext or esm_ext_set):
            return stock(**kwargs)
        from esm_ext.adapters import solve_settings
        from esm_ext.common import errors
        from esm_ext.protocol import yaml_input

        try:
            with solve_settings.overriding(yaml_input.parse_assignments(esm_ext_set)):
                return stock(**kwargs)
        except errors.EsmExtError as error:
            raise click.ClickException(str(error)) from None

    flags = [
        click.Option(["--esm-ext"], is_flag=True, help="Build and solve with esm-ext."),
        click.Option(
            ["--esm-ext-set"],
            multiple=True,
            metavar="KEY=VALUE",
            help="An esm-ext setting, such as crossover.solution=vertex. Implies --esm-ext.",
        ),
    ]
    _patches.replace(cli.run, "params", [*cli.run.params, *flags])
    _patches.wrap(cli.run, "callback", run)


WRAPPERS = {"linopy": _wrap_linopy, "calliope": _wrap_calliope, "calliope.cli": _wrap_calliope_cli}


def _apply(name: str) -> None:
    if name in _wrapped_modules:
        return
    _wrapped_modules.add(name)
    count = _patches.count()
    try:
        WRAPPERS[name](sys.modules[name])
    except Exception as error:
        _patches.restore(count)
        _misfits[name] = str(error)
        if _state.is_on({}):
            warn_of_misfits()


def warn_of_misfits() -> None:
    import logging

    for name, error in _misfits.items():
        logging.getLogger("esm_ext").warning(
            "esm-ext leaves %s alone, as this version does not fit (%s). "
            "It needs linopy 0.10, or Calliope 0.7 on Python 3.12.",
            name,
            error,
        )


class _Finder:
    """Waits for a framework to be imported, and wraps it once its module has run."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in WRAPPERS:
            return None
        for finder in sys.meta_path:
            if finder is not self and hasattr(finder, "find_spec"):
                spec = finder.find_spec(name, path, target)
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                    return spec
        return None


class _Loader:
    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _wrapped_modules.discard(module.__spec__.name)
        _apply(module.__spec__.name)


_finder = _Finder()


def import_scipy_past_pyomo() -> None:
    """Pyomo answers an import of SciPy by loading most of it, which takes a second.

    Without its hook, Pyomo does that when it first uses SciPy itself.
    """
    hook = getattr(sys.modules.get("pyomo.common.dependencies"), "_DeferredImportCallbackFinder", 0)
    if "scipy" in sys.modules or hook not in sys.meta_path:
        return
    place = sys.meta_path.index(hook)
    hook = sys.meta_path.pop(place)
    try:
        __import__("scipy")
    finally:
        sys.meta_path.insert(place, hook)


def install() -> None:
    """Wrap the frameworks that are loaded, and those that load later."""
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    for name in WRAPPERS:
        if name in sys.modules:
            _apply(name)


def uninstall() -> None:
    """Put every wrapped function back."""
    if _finder in sys.meta_path:
        sys.meta_path.remove(_finder)
    _patches.restore(0)
    _wrapped_modules.clear()


_patches.install = install
