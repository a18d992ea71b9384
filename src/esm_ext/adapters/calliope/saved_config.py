"""The solve's configuration in a saved Calliope model: it holds no secret, path or address."""

from __future__ import annotations

from typing import Any

from esm_ext._state import KEY
from esm_ext.protocol.untrusted_settings import from_model_file, warn_of_left_out, without_places
from esm_ext.reports.provenance import is_harmless
from esm_ext.solvers.others import licences


def harmless_config(config: Any) -> tuple[Any, list[str]]:
    """A model's configuration with only what is known to be harmless, and the names of the rest."""
    solve = config.solve.model_dump(exclude_unset=True)
    options, spores = solve.get("solver_options", {}), solve.get("spores", {})
    names = [name for name, value in options.items() if not is_harmless(name, value)]
    names = [name for name in names if name != KEY and options.pop(name) is not None]
    if KEY in options:
        options[KEY], places = without_places(options[KEY])
        names += places
    for owner, name in ((solve, "save_logs"), (spores, "save_per_spore_path")):
        names += [name] * (owner.pop(name, None) is not None)
    if "solver" in solve and not _is_a_solver(solve["solver"]):
        names.append(f"the program {solve.pop('solver')}")
    return config.model_copy(update={"solve": type(config.solve)(**solve)}), names


def _is_a_solver(name: str) -> bool:
    """Pyomo takes a name that it does not know for that of a program, and runs it."""
    if licences.is_known(name):
        return True
    from pyomo.environ import SolverFactory

    return name in SolverFactory


def distrust(model: Any) -> Any:
    """For a model that esm-ext has read from NetCDF."""
    model.config, names = harmless_config(model.config)
    warn_of_left_out(names)
    return model


def distrust_settings(model: Any) -> None:
    """For one that the user has read. What Calliope itself acts on stays as without esm-ext."""
    options = model.config.solve.solver_options
    options[KEY] = from_model_file(options[KEY])
