"""The choices in a checkpoint of release 0.2.0 or before, where `coarse_start` ran the barrier."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

FORMER, BARRIER = "esm_ext.coarse_start", "esm_ext.barrier"
ESTIMATE, ALWAYS = f"{FORMER}.estimate", f"{BARRIER}.always"
# Version 1 does not hold its choices, which were today's without these.
ADDED_SINCE_VERSION_1 = (
    "mip_lp_solver",
    "esm_ext.deterministic",
    BARRIER,
    ALWAYS,
    "esm_ext.coarse_start.block",
    "esm_ext.budget_cut",
    "esm_ext.budget_cut.probes",
    "esm_ext.early_design",
    "esm_ext.early_design.window",
    "esm_ext.early_design.block",
)


def space_of_version_1(today: Mapping[str, Any]) -> dict[str, Any]:
    space = {key: values for key, values in today.items() if key not in ADDED_SINCE_VERSION_1}
    return space | ({ESTIMATE: ["auto", "barrier", "aggregate"]} if ESTIMATE in space else {})


def migrated_space(stored: Mapping[str, Any]) -> dict[str, Any]:
    space = {BARRIER if key == FORMER else key: values for key, values in stored.items()}
    if "barrier" in space.get(ESTIMATE, ()):
        space[ESTIMATE] = [value for value in space[ESTIMATE] if value != "barrier"]
        space[ALWAYS] = [False, True]
    return space


def migrated(stored: Any) -> Any:
    """A configuration, or the lists and mappings of them in a checkpoint's notes."""
    if isinstance(stored, list):
        return [migrated(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    found = {key: migrated(value) for key, value in stored.items()}
    if found.get(FORMER) is False:
        return {k: v for k, v in found.items() if not k.startswith(FORMER)} | {BARRIER: False}
    if found.get(ESTIMATE) == "barrier":
        return {k: v for k, v in found.items() if k != ESTIMATE} | {ALWAYS: True}
    return found
