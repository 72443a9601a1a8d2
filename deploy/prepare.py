"""The compose file's first step, run as root: the scenario, the certificates and the output folder.

Its argument is the demo to prepare: paper, the default, or room.
"""

import os
import pwd
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from dsisd.errors import InputError
from dsisd.files.lock import locked
from dsisd.files.outputs import Guard, staging_folder
from dsisd.model import FUSION
from dsisd.simulation import Setup, build_model
from orchestrator.plots import MOTION_PICTURE
from orchestrator.results.batches import Batches
from orchestrator.results.names import PACKET_FILES, RESULT_FILES, TRACKS
from orchestrator.scenario import write_scenario
from orchestrator.tools.certs import MOST_DAYS, make_certificates

SCENARIO, KEYS, OUT, CHECKOUT = Path("/scenario"), Path("/keys"), Path("/out"), Path("/checkout")
PORT = 7000
SERVICES = pwd.getpwnam("dsisd")
GUARD = Guard(force=True, say=print)  # nobody is there to answer a refusal
# Each one's setup, its comment, and what its services' names start with.
DEMOS = {
    "paper": (Setup(), "The paper's scenario, live.", ""),
    "room": (Setup.of(scene="walkers", output="wifi"), "Wi-Fi in a room, live.", "room-"),
}
FILES = (*RESULT_FILES, TRACKS, MOTION_PICTURE, *PACKET_FILES)


def main(demo: str = "paper") -> None:
    setup, comment, prefix = DEMOS[demo]
    model = build_model(setup)
    addresses = {name: f"{prefix}{name}:{PORT}" for name in (*model.names, FUSION)}
    write_scenario(SCENARIO, model, {}, comment=comment, addresses=addresses, guard=GUARD)
    for node in make_certificates(KEYS, model.names, MOST_DAYS, GUARD):
        for path in node.folder.iterdir():
            os.chown(path, SERVICES.pw_uid, SERVICES.pw_gid)
    # Docker makes a missing folder as root. It should belong to whoever owns the checkout.
    owner = OUT.stat().st_uid or CHECKOUT.stat().st_uid
    # A run holds the lock if `up` is repeated on a deployment that is running.
    with suppress(InputError), locked(OUT):
        set_aside(OUT, owner)
    for folder in (OUT, OUT / "batches"):
        share(folder, owner)
    print("The scenario, the certificates and the output folder are ready.")


def set_aside(out: Path, owner: int) -> None:
    """Move an earlier result to previous/, since `--resume` would refuse one that was made with other flags."""
    GUARD.make_room([out / name for name in FILES])
    (batches := Batches(out)).claim(GUARD)
    if (out / "summary.json").exists() or batches.files():
        share(previous := out / "previous", owner)
        (older := Batches(previous)).claim(GUARD)
        older.clear()
        share(older.folder, owner)
        GUARD.install(previous, {name: out / name if (out / name).exists() else None for name in FILES})
        batches.move_to(older.folder)
    shutil.rmtree(staging_folder(out, "result"), ignore_errors=True)


def share(folder: Path, owner: int) -> None:
    """The host's user owns the folder, and so may move or delete all in it. The services write through its group."""
    folder.mkdir(exist_ok=True)
    try:
        os.chown(folder, owner, SERVICES.pw_gid)
        folder.chmod(folder.stat().st_mode | 0o070)
    except OSError as error:  # some shared file systems map owners by themselves
        print(f"warning: could not hand {folder} to the services: {error.strerror}")


if __name__ == "__main__":
    main(*sys.argv[1:])
