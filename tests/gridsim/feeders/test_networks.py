"""Our power flow against pandapower's, and users' own networks."""

import json

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.feeders.networks import read_feeder

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def street(*, unbalanced, max_i_ka=0.4, km=0.1):
    """Four homes in a row behind 250 kVA."""
    import pandapower as pp

    net = pp.create_empty_network()
    high, last = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high, s_sc_max_mva=1000, rx_max=0.1, r0x0_max=0.1, x0x_max=1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    zero |= {"vector_group": "Dyn", "si0_hv_partial": 0.9, "shift_degree": 150}
    pp.create_transformer_from_parameters(net, high, last, 0.25, 20, 0.4, 1, 4, 0.5, 0.2, **zero)
    for phase in "abca":
        bus = pp.create_bus(net, 0.4)
        zero = {"r0_ohm_per_km": 1, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
        pp.create_line_from_parameters(net, last, bus, km, 0.3, 0.08, 0, max_i_ka, **zero)
        if unbalanced:
            pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": 0.001})
        else:
            pp.create_load(net, bus, 0.001)
        last = bus
    return net


def saved(net, folder):
    import pandapower

    pandapower.to_json(net, str(folder / "street.json"))
    return str(folder / "street.json")


@pytest.mark.parametrize("kind", ["balanced", "unbalanced", "kerber-landnetz-kabel-1"])
def test_the_power_flow_is_pandapowers(tmp_path, kind):
    name = kind if "kerber" in kind else saved(street(unbalanced=kind == "unbalanced"), tmp_path)
    feeder, _ = read_feeder(name, None, 0)
    moments_kw = np.random.default_rng(0).uniform(0, 14, (3, feeder.homes))
    theirs = np.array([feeder.power_flow(homes_kw) for homes_kw in moments_kw])
    assert np.transpose(feeder.stress(moments_kw)) == pytest.approx(theirs, abs=5e-4)
    assert theirs[:, 2].min() < 0.985
    assert feeder.sharing_homes == (6 if kind == "unbalanced" else feeder.homes)


def test_a_seed_fixes_kerbers_cables():
    drops = [read_feeder("kerber-landnetz-kabel-1", None, n)[0].circuit.drops for n in (1, 1, 2)]
    assert (drops[0] == drops[1]).all() and (drops[0] != drops[2]).any()


@pytest.mark.parametrize(
    ("wires", "rating_kva", "cause"),
    [({}, 30, "transformer"), ({"max_i_ka": 0.05}, None, "cable"), ({"km": 0.6}, None, "voltage")],
)
def test_capacity_is_where_pandapower_meets_the_first_limit(tmp_path, wires, rating_kva, cause):
    feeder, _ = read_feeder(saved(street(unbalanced=False, **wires), tmp_path), rating_kva, 0)
    capacity = feeder.capacity(12, 0.9)
    assert capacity.set_by == cause
    far_end_first_kw = (capacity.power_kw - 12 * np.arange(4)[::-1]).clip(0, 12)
    stress = feeder.power_flow(far_end_first_kw)
    assert max(stress.loading, 0.9 / stress.voltage_pu) == pytest.approx(1, abs=2e-3)


def test_a_network_that_is_no_feeder_is_refused_with_the_cause(tmp_path):
    net = street(unbalanced=False)
    net.line.loc[3, "in_service"] = False
    with pytest.raises(InputError, match="bus 5 has no supply"):
        read_feeder(saved(net, tmp_path), None, 0)
    net.trafo["in_service"] = False
    with pytest.raises(InputError, match="0 transformers"):
        read_feeder(saved(net, tmp_path), None, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,line", "not JSON"),
        ("[1]", "no pandapower network"),
        (json.dumps({"_class": "pandapowerNet", "a": '{"_module": "mine"}'}), "an object of mine"),
    ],
)
def test_a_file_that_is_no_plain_network_is_not_given_to_pandapower(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_feeder(str(tmp_path / "net.json"), None, 0)
