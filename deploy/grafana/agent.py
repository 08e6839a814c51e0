"""The Agent dashboard: one agent, beside the cluster."""

from grafana_foundation_sdk.builders.dashboard import Dashboard, QueryVariable
from grafana_foundation_sdk.models.dashboard import VariableRefresh, VariableSort

from deploy.grafana.cluster import ACTIVITIES, NO_LOSS, NO_OPTIMUM
from deploy.grafana.panels import (
    PROMETHEUS,
    Panel,
    board,
    curves,
    figure,
    listing,
    log_curves,
    presence,
    shares,
)

# Escaped as a pattern inside a raw string, a name may hold quotes, backslashes and brackets.
_NAME = "`${agent:regex}`"
_THIS = f"agent=~{_NAME}"


def dashboard() -> Dashboard:
    """The dashboard that a click on an agent's line opens."""
    choice = (
        QueryVariable("agent")
        .label("Agent")
        .datasource(PROMETHEUS)
        .query("label_values(dsgt_member, agent)")
        .regex("/^[^`]+$/")  # A backtick would end the raw string.
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.NATURAL_ASC)
        .allow_custom_value(False)
    )
    rows: list[str | list[Panel]] = [
        _headline(),
        _convergence(),
        "Speed",
        _speed(),
        "Network",
        _network(),
    ]
    return board("dsgt-agent", "Agent", rows).with_variable(choice)


def _gauge(name: str) -> str:
    return f"max(dsgt_agent_{name}{{{_THIS}}})"


def _rate(name: str) -> str:
    return f"sum(rate(dsgt_agent_{name}_total{{{_THIS}}}[$__rate_interval]))"


def _headline() -> list[Panel]:
    return [
        figure("Round", "Rounds that this agent has done.", _gauge("round"), "locale"),
        figure("Neighbours", "Agents that it exchanges messages with.", _gauge("neighbours")),
        figure(
            "Sent",
            "Bytes to its neighbours since it started.",
            _gauge("sent_bytes_total"),
            "decbytes",
        ),
        figure(
            "Reconnects",
            "Links that broke and were made again since it started.",
            _gauge("reconnects_total"),
        ),
    ]


def _convergence() -> list[Panel]:
    return [
        log_curves(
            "Tracker norm",
            "‖yᵢ‖, this agent's estimate of the mean gradient, beside the true mean's norm.",
            {"this agent": _gauge("tracker_norm"), "cluster": "max(dsgt_gradient_norm)"},
        ),
        curves(
            "Loss",
            "Its own objective, beside the mean of all. They differ where its data does.",
            {"this agent": _gauge("loss"), "cluster": "max(dsgt_loss)"},
        ).no_value(NO_LOSS),
        log_curves(
            "Error",
            "‖xᵢ − x*‖², where the optimum is known, beside the mean over all agents.",
            {"this agent": _gauge("error"), "cluster": "max(dsgt_error)"},
        ).no_value(NO_OPTIMUM),
        log_curves(
            "Consensus error",
            "‖xᵢ − x̄‖², its distance from the average model, beside the mean over all agents.",
            {"this agent": _gauge("consensus_error"), "cluster": "max(dsgt_consensus_error)"},
        ),
    ]


def _speed() -> list[Panel]:
    seconds = f"sum by (activity) (rate(dsgt_agent_seconds_total{{{_THIS}}}[$__rate_interval]))"
    computing = 'rate(dsgt_agent_seconds_total{{activity="compute"{}}}[$__rate_interval])'
    return [
        shares(
            "Where time goes",
            f"Shares of this agent's time. {ACTIVITIES}",
            {"{{activity}}": f"{seconds} / ignoring (activity) group_left {_rate('seconds')}"},
        ),
        curves(
            "Computing",
            "The share of time spent computing. The agent with the largest holds the others up.",
            {
                "this agent": f"sum({computing.format(f', {_THIS}')})",
                "median agent": f"quantile(0.5, {computing.format('')})",
                "busiest agent": f"max({computing.format('')})",
            },
            "percentunit",
        ).min(0),
        presence(
            "Connection",
            "When this agent was connected to the coordinator.",
            f"max by (agent) (dsgt_member{{{_THIS}}})",
        ),
    ]


def _network() -> list[Panel]:
    links = f"dsgt_link{{source=~{_NAME}}} or dsgt_link{{target=~{_NAME}}}"
    return [
        curves(
            "Traffic",
            "Bytes to and from its neighbours.",
            {"sent": _rate("sent_bytes"), "received": _rate("received_bytes")},
            "Bps",
        ).min(0),
        curves(
            "Frames",
            "Messages a second to and from its neighbours.",
            {"sent": _rate("sent_frames"), "received": _rate("received_frames")},
        ).min(0),
        listing(
            "Links",
            "Its links now, with their mixing weights. Empty where the graph has over 2,000 links.",
            f"max by (source, target) ({links})",
            {"source": "From", "target": "To", "Value": "Weight"},
        ),
    ]
