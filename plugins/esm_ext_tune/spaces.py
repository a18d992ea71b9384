"""The solver options worth tuning, each with its default first. None of them is a tolerance."""

from __future__ import annotations

from typing import Any

_SWITCHED_ON, _SWITCHED_OFF = [True, False], [False, True]

SPACES: dict[tuple[str, bool], dict[str, list[Any]]] = {
    ("highs", False): {
        "presolve": ["choose", "off"],
        "simplex_strategy": [1, 4],
        "simplex_scale_strategy": [2, 0, 4],
        "simplex_dual_edge_weight_strategy": [-1, 0, 1, 2],
        "simplex_primal_edge_weight_strategy": [-1, 0, 1],
        "simplex_update_limit": [5000, 100, 1000],
        "hipo_system": ["choose", "augmented", "normaleq"],
    },
    ("highs", True): {
        "presolve": ["choose", "off"],
        "mip_allow_restart": _SWITCHED_ON,
        "mip_detect_symmetry": _SWITCHED_ON,
        "mip_root_presolve_only": _SWITCHED_OFF,
        "mip_allow_cut_separation_at_nodes": _SWITCHED_ON,
        "mip_heuristic_effort": [0.05, 0.0, 0.01, 0.3],
        "mip_heuristic_run_feasibility_jump": _SWITCHED_ON,
        "mip_heuristic_run_rins": _SWITCHED_ON,
        "mip_heuristic_run_rens": _SWITCHED_ON,
        "mip_heuristic_run_root_reduced_cost": _SWITCHED_ON,
        "mip_heuristic_run_zi_round": _SWITCHED_OFF,
        "mip_heuristic_run_shifting": _SWITCHED_OFF,
        "mip_pscost_minreliable": [8, 0, 2, 16],
        "mip_pool_soft_limit": [10000, 1, 100, 1000],
        "mip_lp_age_limit": [10, 3, 30],
        "mip_lp_solver": ["choose", "ipx"],
    },
    ("gurobi", False): {
        "Presolve": [-1, 0, 1, 2],
        "PreDual": [-1, 0, 1],
        "Aggregate": [1, 0, 2],
        "ScaleFlag": [-1, 0, 1, 2],
        "SimplexPricing": [-1, 0, 1, 2, 3],
        "BarOrder": [-1, 0, 1],
        "BarHomogeneous": [-1, 0, 1],
    },
    ("gurobi", True): {
        "Presolve": [-1, 0, 1, 2],
        "MIPFocus": [0, 1, 2, 3],
        "Heuristics": [0.05, 0.0, 0.2, 0.5],
        "Cuts": [-1, 0, 1, 2, 3],
        "VarBranch": [-1, 0, 1, 2, 3],
        "RINS": [-1, 0, 20, 80, 500],
        "Symmetry": [-1, 0, 2],
        "CutAggPasses": [-1, 0, 3, 10],
    },
}
