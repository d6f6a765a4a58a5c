"""The largest problems accepted. Each is checked before anything of that size is allocated."""

MAX_TASKS = 100_000
MAX_SOURCES = 100_000
MAX_HORIZON = 100_000
MAX_AGES = 10_000  # values in one curve
MAX_MODES = 32  # of one task
MAX_UPDATE_SLOTS = 10_000  # the length of one update
MAX_RUNS = 10_000
MAX_COUNT = 10**9  # a budget, a task's channels or a starting age
MAX_MAGNITUDE = 1e100  # a weight or a value of a curve, so that no sum overflows

MAX_TASK_SLOTS = 20_000_000  # tasks × horizon
MAX_TASK_AGES = 20_000_000  # tasks × longest curve
MAX_SLOT_AGES = 50_000_000  # horizon × longest curve
MAX_STATES = 2_000_000_000  # tasks × horizon × longest curve
MAX_RECORDED_AGES = 500_000_000  # tasks × horizon × runs
MAX_DECISIONS = 5_000_000  # horizon × runs
MAX_INDEX_STEPS = 10_000_000_000  # different tasks × ages², for `whittle` and the average cost
# With modes, "ages" is the longest curve, update or promise.
MAX_MODE_AGES = 25_000_000  # different tasks × modes² × ages
MAX_MODE_STATES = 20_000_000_000  # the same × horizon
MAX_MODE_SLOTS = 100_000_000  # tasks × modes × the longest update

# Past these `best` is no longer exact, but nothing is refused.
MAX_JOINT_STATES = 4_000_000  # the product of the curves' lengths
MAX_JOINT_DECISIONS = 4_096  # the sets of tasks that fit in one slot
MAX_JOINT_STATE_SLOTS = 400_000_000  # joint states × horizon
MAX_JOINT_MOVES = 6_000_000  # with modes: reachable states × their decisions × their outcomes
