import os
import random
import tracemalloc
from pathlib import Path

import pytest

from gitfedora import Damaged, Store
from tests.support.folders import assert_healthy, git, history, save, write

MIB = 2**20


def mixed_bytes(mebibytes):
    noise = random.Random(1)
    return b"".join(noise.randbytes(MIB) if n % 3 else b"%07d\n" % n * (MIB // 8) for n in range(mebibytes)) + b"end"


def loose_file(store, name):
    oid = git(store.root, "rev-parse", name).strip()
    file = store.root / ".git/objects" / oid[:2] / oid[2:]
    file.chmod(0o644)
    return file


@pytest.mark.parametrize("packing", [None, "whole", "delta"])
def test_a_large_file_reads_back_from_any_offset(store, clock, packing):
    data = mixed_bytes(13)
    stamp = save(store, clock, "big", data)
    later = save(store, clock, "big", data + b"more")
    if packing:
        git(store.root, "-c", f"core.bigFileThreshold={'1g' if packing == 'delta' else '2m'}", "gc", "-q")
    for at, expected in ((stamp, data), (later, data + b"more")):
        with store.open("big", at) as stream:
            for offset in (12 * MIB + 5, 0, 9 * MIB - 3, 4 * MIB, len(data) - 2, len(data) + 9):
                stream.seek(offset)
                assert stream.read(70_000) == expected[offset : offset + 70_000]
        assert store.read("big", at) == expected
    assert_healthy(store.root)


def test_a_large_file_goes_in_and_out_in_bounded_memory(store, clock):
    stamp = save(store, clock, "big", b"small")
    write(store.root, "big", mixed_bytes(64))
    tracemalloc.start()
    try:
        large = store.snapshot().version.stamp
        store.restore("big", stamp)
        store.restore("big", large)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * MIB
    assert (store.root / "big").read_bytes() == mixed_bytes(64)


def test_many_files_go_into_one_pack_that_git_accepts(root):
    for n in range(300):
        write(root, f"d{n % 7}/f{n}", str(n) * n)
    with Store.init(root) as store:
        assert store.read("d5/f299") == b"299" * 299
    (index,) = (root / ".git/objects/pack").glob("*.idx")
    git(root, "verify-pack", index)
    assert_healthy(root)


@pytest.mark.parametrize("size", [1000, 5 * MIB])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_object_is_not_trusted_and_is_written_again(store, clock, size, kept):
    older = save(store, clock, "a", b"older")
    data = random.Random(2).randbytes(size)
    newest = save(store, clock, "a", data)
    file = loose_file(store, "mementos:a")
    file.write_bytes(file.read_bytes()[: int(size * kept)])
    (store.root / f".git/refs/tags/memento/{newest}").write_bytes(b"")
    with pytest.raises(Damaged):
        store.read("a")
    assert store.read("a", older) == b"older"

    write(store.root, "a", data)
    store.snapshot()
    assert store.read("a") == data


def test_deltas_are_read_in_a_store_of_any_name_and_old_packs_are_let_go(tmp_path):
    texts = [b"a line of text\n" * 500 + b"%d" % n for n in range(9)]
    with Store.init(tmp_path / os.fsdecode(b"caf\xe9")) as store:
        for start in (0, 3, 6):
            for text in texts[start : start + 3]:
                store.put("a", text)
            git(store.root, "gc", "-q")
            assert history(store, "a") == texts[: start + 3]
        mapped = Path("/proc/self/maps").read_bytes().splitlines()
        assert [line for line in mapped if os.fsencode(store.root) in line and line.endswith(b".pack (deleted)")] == []
