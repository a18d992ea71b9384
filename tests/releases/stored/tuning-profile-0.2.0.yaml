format_version: 1
solver: highs
solver_version: 1.16.0
is_mip: false
tuning_seconds: 196.3
trials: 488
pays_off_after_solves: 262
partitions:
  all:
    solver_options:
      presolve: 'off'
      simplex_strategy: 4
      simplex_dual_edge_weight_strategy: 2
      simplex_primal_edge_weight_strategy: 1
      hipo_system: normaleq
    settings:
      coarse_start: false
    verdict: 'tuned: 3.5x as fast on unseen instances'
    default_seconds: 1.0447058823529412
    tuned_seconds: 0.2948235294117647
    trained_on:
    - quarter/1/12
    - quarter/1/36
    validated_on:
    - quarter/0/24
    - quarter/0/36
    - quarter/1/0
    ablation:
    - change: default
      seconds: 1.05
    - change: presolve=off
      seconds: 0.4160377358490566
    - change: simplex_strategy=4
      seconds: 0.2912264150943396
    centre:
    - 4.5747
    - 4.8122
    - 5.8201
    - 0.0
    - 0.8636
    - 1.2565
    - 2.1352
    - 1.4164
feature_spread:
- 0.05
- 0.05
- 0.05
- 0.05
- 0.05
- 0.05
- 0.05
- 0.0915
