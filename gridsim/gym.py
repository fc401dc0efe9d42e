"""The operator's problem as a Gymnasium environment. docs/reference/python.md describes it."""

from gridsim.support.shadowing import refuse_shadowing

refuse_shadowing()

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note("This needs the gym extra. In valleyfill's folder: pip install '.[gym]'")
    raise

gymnasium.register("Charging-v0", entry_point="gridsim.studies.environment:ChargingEnv")
