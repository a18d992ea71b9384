format_version: 1
solver: highs
solver_version: 1.16.0
is_mip: false
tuning_seconds: 175.6
trials: 462
pays_off_after_solves: 231
partitions:
  all:
    solver_options:
      presolve: 'off'
      simplex_strategy: 4
      hipo_system: augmented
    settings:
      coarse_start:
        estimate: barrier
      crossover:
        method: simplex
      flow_reduction: false
      autoscale:
        method: quantity
    verdict: 'tuned: 3.6x as fast on unseen instances'
    default_seconds: 1.05
    tuned_seconds: 0.28886666666666666
    trained_on:
    - quarter/1/36
    - quarter/1/12
    - quarter/1/24
    - quarter/0/0
    validated_on:
    - quarter/0/24
    - quarter/0/36
    - quarter/1/0
    ablation:
    - change: default
      seconds: 1.05
    - change: presolve=off
      seconds: 0.42400000000000004
    - change: simplex_strategy=4
      seconds: 0.2884
    - change: esm_ext.coarse_start.estimate=barrier
      seconds: 0.28559999999999997
    - change: esm_ext.crossover.method=simplex
      seconds: 0.2884
    - change: esm_ext.autoscale.method=quantity
      seconds: 0.28279999999999994
    - change: hipo_system=augmented
      seconds: 0.28559999999999997
    - change: esm_ext.flow_reduction=False
      seconds: 0.28279999999999994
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
