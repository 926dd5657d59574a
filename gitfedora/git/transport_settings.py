"""Keep the user's git settings from changing what a push or a fetch of ours does.

The settings by which a host is reached still count: credentials, ssh, proxies and rewritten addresses.
"""

from collections.abc import Iterable, Sequence

_OURS = {
    "push.gpgSign": "false",
    "push.pushOption": "",
    "push.negotiate": "false",
    "push.followTags": "false",
    "push.useForceIfIncludes": "false",
    "push.recurseSubmodules": "no",
    # A newer git takes hooks from its settings too, and gcrypt's own push would run them.
    "hook.pre-push.enabled": "false",
    "fetch.recurseSubmodules": "no",
    # History has whatever files the user had, also those that git's checks dislike.
    "fetch.fsckObjects": "false",
    "fetch.prune": "false",
    "fetch.pruneTags": "false",
    "fetch.writeCommitGraph": "false",
    "fetch.negotiationAlgorithm": "default",
    "maintenance.auto": "false",
    "protocol.version": "2",
    "protocol.file.allow": "user",
    "safe.bareRepository": "all",
    # Git's shortcuts look for what the other side has only under the same path, and so send a moved folder again.
    "pack.useSparse": "false",
    "pack.usePathWalk": "false",
    "color.push": "never",
    "color.remote": "never",
    "color.transport": "never",
}
_OF_THE_REMOTE = {
    "mirror": "false",
    "prune": "false",
    "pruneTags": "false",
    # After a push, the refspec `+refs/*:refs/*` of a mirror would move the store's own branch back to what was sent.
    "fetch": "^refs/*",
}
# Git starts this for a push to a path. It then goes by that repository's own settings and hooks alone.
LOCAL_RECEIVER = "GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 git"


def overriding_options(arguments: Sequence[str], chosen: Iterable[tuple[str, str]]) -> list[str]:
    """Return the options to put before the `arguments` of a push or a fetch, which name the remote after `--`.

    They leave the settings alone that the caller has `chosen`.
    """
    settings = _OURS | {key: value for key, value in chosen if key in _OURS}
    remote = arguments[arguments.index("--") + 1] if "--" in arguments else ""
    if remote and not set(remote) & set(":=") and not remote.startswith(("/", ".")):
        settings |= {f"remote.{remote}.{key}": value for key, value in _OF_THE_REMOTE.items()}
    return [word for key, value in settings.items() for word in ("-c", f"{key}={value}")]
