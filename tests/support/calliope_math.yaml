# Users' own math that calls every built-in helper function, for urban_scale.
dimensions:
  date: {dtype: date, iterator: date}
  zones: {dtype: string, iterator: zone}
parameters:
  daily_limit: {default: .inf}
  zone_limit: {default: .inf}
lookups:
  zone_of: {dtype: string}
variables:
  peak:
    foreach: [nodes]
    default: 0
    bounds: {min: 0, max: .inf}
global_expressions:
  net_power:
    foreach: [nodes, techs, timesteps]
    where: any(flow_out, over=carriers) AND NOT base_tech==transmission
    default: 0
    equations:
      - expression: reduce_carrier_dim(flow_out, out) - 0.5 * flow_in[carriers=electricity] + 2 ** 2
constraints:
  daily:
    foreach: [techs, date]
    where: daily_limit
    equations:
      - expression: group_datetime(sum(flow_out, over=[nodes, carriers]), timesteps, date) <= daily_limit
  zonal:
    foreach: [zones, carriers]
    where: zone_limit AND [heat] in carriers
    equations:
      - expression: group_sum(sum(flow_cap, over=techs), zone_of, zones) <= zone_limit
  window:
    foreach: [nodes, techs, timesteps]
    where: "[boiler] in techs"
    equations:
      - expression: sum_next_n(net_power, timesteps, 3) <= 600 + -1 * roll(net_power, timesteps=2) / 4
  peaks:
    foreach: [nodes, timesteps]
    where: "[X1, X2] in nodes"
    equations:
      - expression: peak >= sum(where(net_power, $fed), over=techs)
    sub_expressions:
      fed:
        - expression: lifetime
  share:
    foreach: [nodes, techs]
    where: "[pv] in techs"
    equations:
      - expression: flow_cap[carriers=$kind] <= sum(2 * flow_cap[carriers=$kind], over=nodes) + 1
    slices:
      kind:
        - expression: electricity
  subset:
    foreach: [timesteps]
    equations:
      - expression: sum(2 * flow_out[nodes=$some, carriers=heat] + flow_in[carriers=heat], over=[nodes, techs]) <= 5000
    slices:
      some:
        - expression: "[X3, X2]"
objectives:
  profit:
    sense: maximise
    equations:
      - expression: 5000 - sum(cost, over=[nodes, techs, costs]) - 0.01 * sum(peak, over=nodes) - bigM * sum(unmet_demand - unused_supply, over=[nodes, carriers, timesteps])
