"""Fill a template. Whatever it is given stays text: escaped, with control characters spelt out."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from dsgt.report import graph
from dsgt.report.figures import figure
from dsgt_core.names import printable


def render(template: str, **content: object) -> str:
    """The text of a file in templates/, filled with `content`."""
    return _environment().get_template(template).render(side=graph.SIDE, **content)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("dsgt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        # A macro's output is a subclass of str that is escaped already.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters.update(figure=figure, place=lambda value: round(float(value), 2))
    return environment
