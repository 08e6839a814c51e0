"""`dsgt simulate`."""

from dsgt.options import JobFile, Out, Overrides, Overwrite, Resume


def command(
    job: JobFile,
    out: Out = None,
    overrides: Overrides = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a job in one process, to the same result as a cluster."""
    from dsgt.running import session
    from dsgt.running.destination import claim
    from dsgt.running.display import Display
    from dsgt.running.signals import INTERRUPT_AND_TERMINATE
    from dsgt.running.simulation import simulate
    from dsgt_core.job.load import load_job
    from dsgt_core.job.sources import local_sources

    loaded = load_job(job, overrides or ())
    sources = local_sources(loaded)
    with session.opened(out, job, resume) as folder:
        with Display() as display:
            claim(folder, loaded, resume, overwrite, display.notify)
            state = folder.agent_state
            outcome = simulate(loaded, sources, folder, state, display, INTERRUPT_AND_TERMINATE)
        session.close(outcome, folder.path)
