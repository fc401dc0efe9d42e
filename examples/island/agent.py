import gymnasium
import numpy as np

import gridsim

case = gridsim.load_case("examples/island")
env = gymnasium.make("gridsim.gym:Charging-v0", case=case, last="2025-01-07", households=1000)
for name, gain in [("shuns the peaks", 1), ("seeks the peaks", -1)]:
    observation, _ = env.reset(seed=0)
    total, truncated = 0, False
    while not truncated:
        action = np.append(gain * observation[:24], 0).clip(-1, 1)
        observation, reward, _, truncated, _ = env.step(action)
        total += reward
    print(f"An agent that {name} scores {total:.0f}")
