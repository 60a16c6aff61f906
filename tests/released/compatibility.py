"""Tell whether one description of the interface keeps the promises of an earlier one."""


def breaks(released, current, path=()):
    """Yield a line for each thing that worked with `released` and would not with `current`.

    A table may gain keys, and a list members; `positional` may gain them only at its end, and
    `required` may only lose them. Null promises only that its key exists. All else must be equal.
    """
    where = " > ".join(path)
    if released is None:
        return
    if isinstance(released, dict) and isinstance(current, dict):
        for key, value in released.items():
            if key in current:
                yield from breaks(value, current[key], (*path, key))
            else:
                yield f"{where}: {key} is gone"
    elif isinstance(released, list) and isinstance(current, list):
        if path[-1] == "required":
            yield from (f"{where}: {each} is new" for each in current if each not in released)
        elif path[-1] != "positional":
            yield from (f"{where}: {each} is gone" for each in released if each not in current)
        elif current[: len(released)] != released:
            yield f"{where}: was {released}, and is {current}"
    elif current != released:
        yield f"{where}: was {released!r}, and is {current!r}"
