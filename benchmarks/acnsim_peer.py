"""Runs in ACN-Sim's own environment: cars as JSON in, CPU seconds and energy out."""

import json
import sys
import time
from datetime import UTC, datetime

from acnportal import acnsim, algorithms

VOLTS = 1000  # so that an amp is a kW


def simulate(cars):
    made = time.process_time()
    network, events = acnsim.ChargingNetwork(), []
    for number, (first_hour, end_hour, energy_kwh, power_kw) in enumerate(cars):
        name = str(number)
        network.register_evse(acnsim.EVSE(name, max_rate=power_kw), VOLTS, 0)
        battery = acnsim.Battery(energy_kwh, 0, power_kw)
        car = acnsim.EV(first_hour, end_hour, energy_kwh, name, name, battery)
        events.append(acnsim.PluginEvent(first_hour, car))
    network.add_constraint(acnsim.Current(network.station_ids), 1e9)
    start = datetime(2026, 1, 1, tzinfo=UTC)
    policy, queue = algorithms.UncontrolledCharging(), acnsim.EventQueue(events)
    simulator = acnsim.Simulator(network, policy, queue, start, period=60, verbose=False)
    began = time.process_time()
    simulator.run()
    ended = time.process_time()
    return ended - began, ended - made, acnsim.total_energy_delivered(simulator)


print(json.dumps(min(simulate(cars) for cars in [json.load(sys.stdin)] * 3)))
