# Each sweep becomes data/results/NAME.csv and a figure. `vary` names what takes the `values`.
# `priority` is first_half (of the sources) or [source, task] pairs counted from 1.

paper_figures: true  # false drops the report's section on the paper, and the synthetic sweeps
synthetic_ages: 20

synthetic:
  fig3a:
    vary: tasks
    values: [3, 6, 9, 12, 15]
    sources: 20
    channels: 10
    compute: 2
    curves: [logarithmic, exponential, linear]
    priority: first_half
  fig3b:
    vary: channels
    values: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    sources: 20
    tasks: 9
    compute: 2
    curves: [logarithmic, exponential, linear]
    priority: first_half
  fig3c:
    vary: sources
    values: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    tasks: 9
    channels: 10
    compute: 2
    curves: [logarithmic, exponential, linear]
    priority: first_half
  scaling:  # Theorem 1, from a system small enough to have a gap
    vary: scale
    values: [1, 2, 4, 8, 16, 32]
    sources: 3
    tasks: 3
    channels: 2
    compute: 1
    curves: [logarithmic, exponential, linear]
    priority: first_half

# Each source has each of the listed `tasks` once.
measured:
  fig4b:
    vary: channels
    values: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    sources: 20
    tasks: ${aoi.count:${tasks}}
    compute: 2
    curves: ${tasks}
    priority: [[1, "${aoi.min:2,${aoi.count:${tasks}}}"], [5, 1]]
  fig4c:
    vary: sources
    values: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    tasks: ${aoi.count:${tasks}}
    channels: 10
    compute: 2
    curves: ${tasks}
    priority: first_half
