"""What PyPSA's names say. They follow ``Component-attribute``, so no network is needed."""

from __future__ import annotations

from dataclasses import replace

from esm_ext.problems.tags import Role, Tags

COMPONENTS = {
    "Bus",
    "Generator",
    "Line",
    "Link",
    "Load",
    "Process",
    "StorageUnit",
    "Store",
    "Transformer",
}

# Quantity and role by attribute. Constraints that are not listed get theirs by inference.
ATTRIBUTES: dict[str, tuple[str, Role | None]] = {
    "p_nom": ("power", Role.CAPACITY),
    "s_nom": ("power", Role.CAPACITY),
    "e_nom": ("energy", Role.CAPACITY),
    "p": ("power", Role.FLOW),
    "s": ("power", Role.FLOW),
    "p_dispatch": ("power", Role.FLOW),
    "p_store": ("power", Role.FLOW),
    "spill": ("power", Role.FLOW),
    "loss": ("power", Role.FLOW),
    "e": ("energy", Role.STORAGE_LEVEL),
    "state_of_charge": ("energy", Role.STORAGE_LEVEL),
    "n_mod": ("1", Role.BUILD_DECISION),
    "status": ("1", None),
    "start_up": ("1", None),
    "shut_down": ("1", None),
    "nodal_balance": ("power", Role.BALANCE),
    "energy_balance": ("energy", None),
}
COST_FAMILIES = {"objective_constant", "CVaR", "CVaR-a", "CVaR-theta"}


def refine(family: str, tags: Tags) -> Tags:
    """Add the component, quantity and role to the tags of one family, if PyPSA named it."""
    if family in COST_FAMILIES:
        return replace(tags, quantity=tags.family.mapped(["cost"]))
    if family == "Kirchhoff-Voltage-Law":
        cycles = tags.asset.mapped(f"Cycle {name}" for name in tags.asset.names)
        return replace(tags, asset=cycles, quantity=tags.family.mapped(["angle"]))
    component, _, rest = family.partition("-")
    if component not in COMPONENTS or not rest:
        return tags
    attribute = rest.removesuffix("-lower").removesuffix("-upper").rpartition("-")[2]
    quantity, role = ATTRIBUTES.get(attribute, (None, None))
    if rest.endswith(("-lower", "-upper")):
        role = None
    return replace(
        tags,
        # A bus and a generator may share a name.
        asset=tags.asset.mapped(f"{component} {name}" for name in tags.asset.names),
        quantity=tags.family.mapped([quantity]),
        role=tags.family.mapped([role and role.value]),
    )
