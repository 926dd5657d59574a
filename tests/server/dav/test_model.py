"""Random requests beside a plain model of a drive: the two always agree, and no saved byte is lost."""

import os
import random

import pytest

from tests.support.folders import contents

RUNS = int(os.environ.get("ACCESS_RUNS", 2))
FOLDER = None


def beneath(model, path):
    return {name: content for name, content in model.items() if f"{name}/".startswith(f"{path}/")}


def has_parent(model, path):
    return "/" not in path or model.get(path.rpartition("/")[0], b"") is FOLDER


def expected(model, method, path, target, content):
    """Changes the model, and returns the status."""
    if method in ("PUT", "MKCOL"):
        if path in model and (method == "MKCOL" or model[path] is FOLDER):
            return 405
        if not has_parent(model, path):
            return 409
        status, model[path] = 204 if path in model else 201, content if method == "PUT" else FOLDER
        return status
    if path not in model:
        return 404
    moving, replaced = beneath(model, path), {} if method == "DELETE" else beneath(model, target)
    if method != "DELETE" and (path in replaced or f"{target}/".startswith(f"{path}/")):
        return 403, 409
    if method != "DELETE" and not has_parent(model, target):
        return 409
    for name in (*replaced, *(moving if method != "COPY" else ())):
        del model[name]
    if method != "DELETE":
        model.update({target + name[len(path) :]: content for name, content in moving.items()})
    return 204 if replaced or method == "DELETE" else 201


@pytest.mark.parametrize("seed", range(RUNS))
def test_the_drive_follows_the_model_and_every_state_stays(dav, seed):
    chance, model, states = random.Random(seed), {}, {}

    def any_path():
        if model and chance.random() < 0.5:
            return chance.choice(sorted(model))
        folders = [f"{name}/" for name in sorted(model) if model[name] is FOLDER and name.count("/") < 2]
        return chance.choice(["", *folders]) + chance.choice("abc")

    for step in range(40):
        method = chance.choice(["PUT", "PUT", "MKCOL", "MKCOL", "MOVE", "MOVE", "COPY", "DELETE"])
        path, target, content = any_path(), any_path(), chance.choice([b"", b"same", b"%d" % step])
        status = expected(model, method, path, target, content)
        dav(method, path, status, content if method == "PUT" else None, Destination=dav.base + target)
        assert {name: (*state, FOLDER)[1] for name, state in contents(dav.folder).items()} == model
        states[dav.stamp()] = dict(model)

    for stamp, state in states.items():
        folder = f"/dav/@{stamp}/{dav.name}/"
        assert [name.removesuffix("/") for name in dav.names(folder, "infinity")] == sorted(state)
        for name in (name for name, content in state.items() if content is not FOLDER):
            assert dav.store.read(f"{dav.name}/{name}", stamp) == state[name]
