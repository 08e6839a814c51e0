"""`dsgt run`."""

from typing import Annotated

from typer import Option

from dsgt.options import FREE_PORT, JobFile, Metrics, Out, Overrides, Overwrite, Resume

Processes = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        help="How many agent processes. Default: one an agent up to 16 agents, else one a core.",
    ),
]


def command(
    job: JobFile,
    out: Out = None,
    overrides: Overrides = None,
    processes: Processes = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    metrics: Metrics = FREE_PORT,
) -> None:
    """Run a job on a real gRPC cluster on this machine."""
    from dsgt.running import session
    from dsgt.running.cluster import run_cluster
    from dsgt.running.destination import claim
    from dsgt.running.display import Display
    from dsgt.running.signals import INTERRUPT_AND_TERMINATE
    from dsgt_core.job.load import load_job
    from dsgt_proto.address import parse_address

    loaded, expose = load_job(job, overrides or ()), parse_address(metrics, "--metrics")
    with session.opened(out, job, resume) as folder:
        with Display() as display:
            claim(folder, loaded, resume, overwrite, display.notify)
            outcome = run_cluster(
                loaded, folder, processes, display, INTERRUPT_AND_TERMINATE, expose
            )
        session.close(outcome, folder.path)
