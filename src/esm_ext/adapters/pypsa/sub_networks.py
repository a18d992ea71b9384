"""The sub-networks of a network without lines, all at once.

After each solve of such a network, PyPSA makes a sub-network of every bus, one by one. With the
many buses of a sector-coupled model, that can take longer than the solve.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from scipy import sparse

METHOD = "determine_network_topology"


@contextmanager
def found_at_once(network: Any) -> Iterator[None]:
    """Meanwhile, this one network's own search for its sub-networks is replaced."""
    if not _is_without_lines(network) or METHOD in vars(network):
        yield
        return
    wrapped = getattr(network, METHOD)

    def determine(*args: Any, **named: Any) -> Any:
        is_plain = not (args or named) and network.c.sub_networks.static.empty
        return _one_for_each_bus(network) if is_plain else wrapped(*args, **named)

    vars(network)[METHOD] = determine
    try:
        yield
    finally:
        del vars(network)[METHOD]


def _is_without_lines(network: Any) -> bool:
    """Versions before 1.0 have no scenarios, and are left to themselves."""
    if getattr(network, "has_scenarios", True) or not hasattr(network, "c"):
        return False
    return all(network.c[kind].static.empty for kind in network.passive_branch_components)


def _one_for_each_bus(network: Any) -> Any:
    import pypsa

    buses, names = network.c.buses.static, list(map(str, range(len(network.c.buses.static))))
    slacks = _choose_slack_generators(network.c.generators.static)
    network.add("SubNetwork", names, carrier=list(buses.carrier), slack_bus=list(buses.index))
    buses.loc[:, "sub_network"], buses.loc[:, "control"] = names, "Slack"
    buses.loc[:, "generator"] = [slacks.get(bus, "") for bus in buses.index]
    parts = [pypsa.SubNetwork(network, name) for name in names]
    for part, bus in zip(parts, buses.index, strict=True):
        part.slack_bus, part.slack_generator = bus, slacks.get(bus)
        part.pvs = part.pqs = part.pvpqs = buses.index[:0]
        part.buses_o, part.C = part.pvpqs.insert(0, bus), sparse.dok_matrix((0, 0))
    network.c.sub_networks.static["obj"] = parts
    return network


def _choose_slack_generators(generators: pd.DataFrame) -> dict[str, str]:
    """By bus: its first slack generator, or else its first. Other slack generators become PV."""
    is_slack = generators.control == "Slack"
    chosen = pd.concat([generators.bus[is_slack], generators.bus]).drop_duplicates()
    generators.loc[is_slack, "control"] = "PV"
    generators.loc[chosen.index, "control"] = "Slack"
    return dict(zip(chosen, chosen.index, strict=True))
