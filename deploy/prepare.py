"""The compose file's first step, run as root: the scenario, the certificates and the output folder."""

import fcntl
import os
import pwd
import shutil
from pathlib import Path

from dsisd.model import FUSION
from orchestrator.plots import PICTURES
from orchestrator.results.publish import DATA_FILES
from orchestrator.scenario import write_scenario
from orchestrator.simulation import Setup
from orchestrator.simulation.layout import build_model
from orchestrator.tools.certs import MOST_DAYS, make_certificates

SCENARIO, KEYS, OUT, CHECKOUT = Path("/scenario"), Path("/keys"), Path("/out"), Path("/checkout")
PORT = 7000
SERVICES = pwd.getpwnam("dsisd")


def main() -> None:
    model = build_model(Setup())
    addresses = {name: f"{name}:{PORT}" for name in (*model.names, FUSION)}
    write_scenario(SCENARIO, model, {}, comment="The paper's scenario, live.", addresses=addresses)
    for node in make_certificates(KEYS, model.names, MOST_DAYS):
        for path in node.folder.iterdir():
            os.chown(path, SERVICES.pw_uid, SERVICES.pw_gid)
    # Docker makes a missing folder as root. It should belong to whoever owns the checkout.
    owner = OUT.stat().st_uid or CHECKOUT.stat().st_uid
    if not in_use(OUT):
        set_aside(OUT, owner)
    for folder in (OUT, OUT / "batches"):
        share(folder, owner)
    print("The scenario, the certificates and the output folder are ready.")


def in_use(folder: Path) -> bool:
    """Whether a run holds its lock, as when `up` is repeated on a deployment that is running."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(handle)
    return False


def set_aside(out: Path, owner: int) -> None:
    """Move an earlier result to previous/, since `--resume` would refuse one that was made with other flags."""
    names = (*DATA_FILES, *PICTURES, "summary.json", "batches")
    if (out / "summary.json").exists() or any(out.glob("batches/*.npz")):
        share(previous := out / "previous", owner)
        for name in names:
            remove(previous / name)
            if (out / name).exists():
                (out / name).rename(previous / name)
    remove(out / ".staging")


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def share(folder: Path, owner: int) -> None:
    """The host's user owns the folder, and so may move or delete all in it. The services write through its group."""
    folder.mkdir(exist_ok=True)
    try:
        os.chown(folder, owner, SERVICES.pw_gid)
        folder.chmod(folder.stat().st_mode | 0o070)
    except OSError as error:  # some shared file systems map owners by themselves
        print(f"warning: could not hand {folder} to the services: {error.strerror}")


if __name__ == "__main__":
    main()
