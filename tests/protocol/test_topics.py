from itertools import product

from paho.mqtt.client import topic_matches_sub

from protocol.topics import matches


def paths(*levels):
    return ["/".join(path) for depth in (1, 2, 3) for path in product(levels, repeat=depth)]


def test_filters_match_as_they_do_in_paho():
    filters = paths("a", ".", "", "+", "$s")
    filters += ["#", *(f"{one}/#" for one in filters if one.count("/") < 2)]
    for topic_filter, topic in product(filter(None, filters), paths("a", "", "$s", "b\n")):
        assert matches(topic_filter, topic) == topic_matches_sub(topic_filter, topic)
