"""Every function of another package that esm-ext wraps, and the import hook that does it.

The wrappers change no result unless the user opts in. Nothing here imports anything heavy.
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


def _start_helper(options: "Any", is_mip: bool = False) -> None:
    """The helper process loads on another core while esm-ext loads and reads the model."""
    from esm_ext.processes import helpers

    settings: dict[str, Any] = {}
    for given in (_state.switch, options.get(_state.KEY), _state.overrides):
        settings |= given if isinstance(given, dict) else {}
    plugins = settings.get("plugins")
    name = "crossover" if is_mip else "barrier"
    is_listed = plugins is None or name in str(plugins)
    is_on = is_listed and _state.as_switch(settings.get(name)) is not False
    if is_on and options.get("solver", "choose") in ("choose", "ipm"):
        helpers.warm_up(helpers.HIGHS if is_mip else helpers.BARRIER)


def _load(adapter: str, variables: int, prepare: "Callable[[], None]" = lambda: None) -> "Any":
    """One of the adapters' modules; None, with a warning, if esm-ext cannot run here."""
    import importlib
    import logging

    from esm_ext.common import address_space, errors, heap

    try:
        address_space.require_room(variables)
        prepare()
        with heap.without_garbage_collection():
            importlib.import_module("esm_ext.protocol.registry").registry()
            return importlib.import_module(f"esm_ext.adapters.{adapter}")
    except Exception as error:
        if not errors.is_accident(error):
            raise
        cause = errors.in_one_line(error)
        logging.getLogger("esm_ext").warning(
            "esm-ext: Solved without esm-ext, and unchecked: %s.", cause
        )
        return None


def _wrap_linopy(linopy: "Any") -> None:
    def solve(wrapped: "Function", model: "Any", /, *args: "Any", **options: "Any") -> "Any":
        _state.reports.pop(id(model), None)
        if not _state.is_on(options):
            options.pop(_state.KEY, None)
            return wrapped(model, *args, **options)
        if adapter := _load("linopy.solve", model.nvars, lambda: prepare(model, args, options)):
            return adapter.solve(wrapped, model, args, options)
        options.pop(_state.KEY, None)
        return wrapped(model, *args, **options)

    def prepare(model: "Any", args: "Any", options: "Any") -> None:
        solver = (args[0] if args else options.get("solver_name")) or linopy.available_solvers[0]
        if solver == "highs" and model.nvars >= _LARGE:
            from esm_ext.adapters.linopy import fit

            if fit.gets_plugins(model, options):
                _start_helper(options, is_mip="MI" in model.type)

    _patches.wrap(linopy.Model, "solve", solve)


def _finishing_the_report(
    wrapped: "Function", owner: "Any", /, *args: "Any", **named: "Any"
) -> "Any":
    result = wrapped(owner, *args, **named)
    if _state.unfinished_report:
        from esm_ext.adapters import loading, publishing

        publishing.save_with_results(loading.open_model(_model_of(owner)))
    return result


def _model_of(owner: "Any") -> "Any":
    """`owner` is a Calliope model, a PyPSA network, or its `optimize`."""
    return next((vars(owner)[name] for name in ("_n", "n") if name in vars(owner)), owner)


def _wrap_pypsa(pypsa: "Any") -> None:
    def post_process(wrapped: "Function", owner: "Any", /, *args: "Any", **named: "Any") -> "Any":
        network = _model_of(owner)
        if id(vars(network).get("_model")) not in _state.reports:
            return _finishing_the_report(wrapped, owner, *args, **named)
        from esm_ext.adapters.pypsa import sub_networks

        with sub_networks.found_at_once(network):
            return _finishing_the_report(wrapped, owner, *args, **named)

    def create_model(wrapped: "Function", owner: "Any", /, *args: "Any", **named: "Any") -> "Any":
        model = wrapped(owner, *args, **named)
        from contextlib import suppress
        from inspect import signature

        # Nothing may cost the user their build, and the drivers can do without the note.
        with suppress(Exception):
            from esm_ext.adapters.pypsa import builds

            names = list(signature(wrapped).parameters)[1:]
            builds.note(_model_of(owner), dict(zip(names, args, strict=False)) | named)
        return model

    module = sys.modules["pypsa.optimization.optimize"]
    # Older versions call a function of the module, and not its accessor.
    owner = module if hasattr(module, "post_processing") else module.OptimizationAccessor
    _patches.wrap(owner, "post_processing", post_process)
    _patches.wrap(owner, "create_model", create_model)


def _wrap_calliope(calliope: "Any") -> None:
    def build(wrapped: "Function", model: "Any", /, *args: "Any", **kwargs: "Any") -> None:
        sizes = model.inputs.sizes
        size = sizes.get("timesteps", 1) * sizes.get("techs", 1) * sizes.get("nodes", 1)
        is_on = _state.is_on(model.config.solve.solver_options)
        if is_on and (
            adapter := _load("calliope.build", size, lambda: prepare(model.config, size))
        ):
            adapter.build(wrapped, model, args, kwargs)
        else:
            wrapped(model, *args, **kwargs)
        from contextlib import suppress

        with suppress(Exception):
            from esm_ext.adapters.calliope import edits

            edits.note(model)

    def prepare(config: "Any", size: int) -> None:
        # HiGHS stands in for CBC, which most models name and few have, and for GLPK.
        takes_highs = (
            config.build.backend == "highs" or "solver" not in config.solve.model_fields_set
        )
        if size >= _LARGE and (takes_highs or config.solve.solver in ("cbc", "glpk", "highs")):
            _start_helper(config.solve.solver_options)

    def get_backend(wrapped: "Function", *args: "Any", **kwargs: "Any") -> "Any":
        return (_state.calliope_backend or wrapped)(*args, **kwargs)

    def solve(
        wrapped: "Function", backend: "Any", solve_config: "Any", warmstart: bool = False
    ) -> "Any":
        _state.reports.pop(id(backend), None)
        options = solve_config.solver_options

        def default_solve() -> "Any":
            own = {key: value for key, value in options.items() if key != _state.KEY}
            config = solve_config.model_copy(update={"solver_options": own})
            return wrapped(backend, config if _state.KEY in options else solve_config, warmstart)

        if _state.is_on(options) and (adapter := _load("calliope.own_backend", 0)):
            return adapter.solve(default_solve, backend, solve_config)
        return default_solve()

    def read_netcdf(wrapped: "Function", *args: "Any", **kwargs: "Any") -> "Any":
        model = wrapped(*args, **kwargs)
        if isinstance(model.config.solve.solver_options.get(_state.KEY), dict):
            from esm_ext.adapters.calliope.saved_config import distrust_settings

            distrust_settings(model)
        return model

    _patches.wrap(calliope, "read_netcdf", read_netcdf)
    _patches.wrap(calliope.Model, "build", build)
    _patches.wrap(calliope.Model, "solve", _finishing_the_report)
    _patches.wrap(calliope.backend, "get_model_backend", get_backend)
    for name in ("HighsBackendModel", "PyomoBackendModel", "GurobiBackendModel"):
        _patches.wrap(getattr(calliope.backend, name), "_solve", solve)


def _wrap_calliope_cli(cli: "Any") -> None:
    import click

    def run(
        wrapped: "Function", *, esm_ext: bool, esm_ext_set: list[str], **kwargs: "Any"
    ) -> "Any":
        if not (esm_ext or esm_ext_set):
            return wrapped(**kwargs)
        from esm_ext.adapters import solve_settings
        from esm_ext.common import errors
        from esm_ext.protocol import yaml_input

        try:
            with solve_settings.overriding(yaml_input.parse_assignments(esm_ext_set)):
                return wrapped(**kwargs)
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


WRAPPERS = {
    "linopy": _wrap_linopy,
    "pypsa": _wrap_pypsa,
    "calliope": _wrap_calliope,
    "calliope.cli": _wrap_calliope_cli,
}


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
            "It needs linopy 0.3.14 or later, or Calliope 0.7 or later, and not Calliope 0.6.",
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
