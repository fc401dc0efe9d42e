from valley import Herd, Valley

import gridsim

case = gridsim.load_case("examples/island")
results = gridsim.simulate(
    case, [Herd, Valley, "spread"], first="2025-01-06", last="2025-01-19", households=1000
)
print(results)
