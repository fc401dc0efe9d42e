"""Names the fields of a JSON value."""


def fields_of(owner, value, with_values=()):
    """Such as "emc plan: slots[].start". A key that ends as in `with_values` brings its value."""
    return {f"{owner}: {path.lstrip('.')}" for path in _paths(value, "", with_values)}


def _paths(value, place, with_values):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{place}.{key}"
            yield from _paths(item, f"{place}.{key}", with_values)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{place}[]", with_values)
    elif place.endswith(with_values):
        yield f"{place} = {value}"
