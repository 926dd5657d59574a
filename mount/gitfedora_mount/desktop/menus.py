"""Put our actions in the menus of Nautilus, Dolphin and Thunar, or take them out."""

import os
import shlex
from pathlib import Path
from xml.etree import ElementTree

from gitfedora.base.durable import replace_file
from gitfedora.base.errors import StorageError
from gitfedora.base.paths import show
from gitfedora.state.registry import user_folder
from gitfedora_mount.desktop import GITFEDORA

ACTIONS = {
    "versions": ("Previous versions", "document-open-recent"),
    "compare": ("Compare with current", "edit-find"),
    "copy": ("Save a copy", "document-save-as"),
    "restore": ("Restore this version", "document-revert"),
}
_OPTIONS = {"versions": " --sittings"}
_THUNAR_KINDS = ("directories", "audio-files", "image-files", "other-files", "text-files", "video-files")


def install_menus() -> list[Path]:
    """Add the actions for all three file managers, and return the files that were written."""
    thunar = _edit_thunar(install=True)
    for file, text in _own_files().items():
        file.parent.mkdir(parents=True, exist_ok=True)
        replace_file(file, text.encode(), 0o755)
    return [*_own_files(), thunar]


def remove_menus() -> None:
    _edit_thunar(install=False)
    for file in _own_files():
        file.unlink(missing_ok=True)


def _script(action: str) -> Path:
    """Return the path of an action's script.

    Nautilus runs these scripts, and Dolphin and Thunar call them, so that only one file has to quote our command.
    """
    return user_folder("XDG_DATA_HOME", ".local/share") / "nautilus/scripts" / ACTIONS[action][0]


def _own_files() -> dict[Path, str]:
    """Return the text of each file that is wholly ours, by its path: the scripts, and Dolphin's menu."""
    start = f"#!/bin/sh\nexec {shlex.join(GITFEDORA)} desktop"
    files = {_script(action): f'{start} {action}{_OPTIONS.get(action, "")} -- "${{@:-.}}"\n' for action in ACTIONS}
    menu = "[Desktop Entry]\nType=Service\nMimeType=all/all;\nX-KDE-Protocols=file\nX-KDE-Priority=TopLevel\n"
    menu += f"Actions={';'.join(ACTIONS)};\n"
    for action, (title, icon) in ACTIONS.items():
        # A desktop entry is unescaped twice: first as a string, and then as a quoted argument.
        command = "".join(
            ("\\\\" if letter in '"`$\\' else "") + letter.replace("\\", "\\\\") for letter in str(_script(action))
        )
        menu += f'\n[Desktop Action {action}]\nName={title}\nIcon={icon}\nExec="{command.replace("%", "%%")}" %F\n'
    return files | {user_folder("XDG_DATA_HOME", ".local/share") / "kio/servicemenus/gitfedora.desktop": menu}


def _edit_thunar(*, install: bool) -> Path:
    """Add our actions to Thunar's file or remove them, and return its path.

    That one file has the user's own actions too. It hides the system's file, so a new one starts as a copy of that.
    """
    file = user_folder("XDG_CONFIG_HOME", ".config") / "Thunar/uca.xml"
    if not install and not file.exists():
        return file
    system_folders = (os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(":")
    defaults = [Path(folder, "Thunar/uca.xml") for folder in system_folders if os.path.isabs(folder)]
    source = next(filter(os.path.exists, [file, *defaults]), None)
    try:
        actions = ElementTree.parse(source).getroot() if source else ElementTree.Element("actions")
    except ElementTree.ParseError as error:
        raise StorageError(
            f"{show(source or file)} is not valid XML: {error}", "Mend or delete it. Nothing was changed."
        ) from error
    actions[:] = [action for action in actions if not action.findtext("unique-id", "").startswith("gitfedora-")]
    if install:
        for name, (title, icon) in ACTIONS.items():
            action = ElementTree.SubElement(actions, "action")
            command = shlex.quote(str(_script(name))).replace("%", "%%") + " %F"
            fields = {
                "icon": icon,
                "name": title,
                "unique-id": f"gitfedora-{name}",
                "command": command,
                "patterns": "*",
            }
            for tag, text in (fields | dict.fromkeys(_THUNAR_KINDS, "")).items():
                ElementTree.SubElement(action, tag).text = text
    file.parent.mkdir(parents=True, exist_ok=True)
    replace_file(file, ElementTree.tostring(actions, "utf-8", xml_declaration=True), 0o644)
    return file
