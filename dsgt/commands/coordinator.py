"""`dsgt coordinator`."""

from typing import Annotated

from typer import Option

from dsgt.options import (
    DEFAULT_COORDINATOR,
    FREE_PORT,
    Insecure,
    JobFile,
    Metrics,
    Out,
    Overrides,
    Overwrite,
    Resume,
    Tls,
)
from dsgt_core.terminal import say

Listen = Annotated[
    str, Option(metavar="HOST:PORT", help="Where agents dial it.", envvar="DSGT_LISTEN")
]


def command(
    job: JobFile,
    listen: Listen = DEFAULT_COORDINATOR,
    out: Out = None,
    overrides: Overrides = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    metrics: Metrics = FREE_PORT,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """Lead a run whose agents are started with `dsgt agent`.

    Started again with the same --out, it goes on from the last checkpoint. A run that has finished
    or was stopped stays so, unless --resume is given.
    """
    from dsgt.running import session
    from dsgt.running.coordination import coordinate, release_agents
    from dsgt.running.destination import claim
    from dsgt.running.display import Display
    from dsgt_core.job.load import load_job
    from dsgt_proto.access import Access
    from dsgt_proto.address import parse_address
    from dsgt_proto.driver import run_loop
    from dsgt_proto.tls import Role, load_identity

    loaded = load_job(job, overrides or ())
    addresses = parse_address(listen, "--listen"), parse_address(metrics, "--metrics")
    access = Access(load_identity(tls, Role.COORDINATOR) if tls else None, insecure=insecure)
    with session.opened(out, job, resume) as folder:
        claim(folder, loaded, resume or not overwrite, overwrite, say)
        status = folder.ending().get("status")
        if status in ("finished", "stopped") and not (resume or overwrite):
            run_loop(release_agents(loaded, *addresses, access))
            say(f"The run in {folder.path} has {status}. Add --resume to go on with it.")
            return
        with Display() as display:
            outcome = coordinate(loaded, folder, *addresses, access, display)
        session.close(outcome, folder.path)
