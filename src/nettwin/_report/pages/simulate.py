"""The report of `simulate`, for a flow or for probes."""

from nettwin._model.twin.model import Twin
from nettwin._report import charts, tables
from nettwin._report.page import Page, Section, Table
from nettwin._report.words import describe
from nettwin._sim.probing import ProbePrediction
from nettwin._sim.simulation import Prediction


def simulate_page(twin: Twin, prediction: Prediction | ProbePrediction, path_name: str = "this path") -> Page:
    """What `prediction` found on `twin`, with the course of its most typical run."""
    if isinstance(prediction, Prediction):
        sender, verdict = prediction.cc, _flow_verdict(prediction)
        rows = describe.flow_rows(prediction.to_dict(), prediction.ranges)
        traces = {sender: prediction.trace}
        figures = [charts.delay_figure(traces), charts.throughput_figure(traces)]
    else:
        sender, verdict = "Probes", _probe_verdict(prediction)
        rows = describe.probe_rows(prediction.to_dict(), prediction.ranges)
        series = {"simulated": prediction.series}
        figures = [charts.delay_figure(series), *charts.probe_figures(series)]
    rows += describe.range_rows(prediction.to_dict())
    warnings = tables.about_result(prediction.warnings)
    sections = [
        Section("Prediction", [Table(rows), *figures, *charts.path_figures(twin)]),
        tables.twin_section(twin),
    ]
    return Page(f"{sender} on {path_name}", verdict, tables.twin_tone(twin, warnings), warnings, sections)


def _loss(rate: float) -> str:
    return f"{tables.number('loss_rate', rate)}%"


def _flow_verdict(flow: Prediction) -> str:
    if flow.p95_delay_ms is None:
        return f"{flow.cc} would deliver nothing."
    done = "" if flow.completion_s is None else f" The transfer would take {flow.completion_s:,.3f} s."
    return (
        f"{flow.cc} would get {tables.number('throughput_mbps', flow.throughput_mbps)} Mbit/s, with a p95 "
        f"one-way delay of {flow.p95_delay_ms:,.1f} ms and {_loss(flow.loss_rate)} loss.{done} "
        f"The typical run was limited by {describe.LIMITS[flow.limited_by]}."
    )


def _probe_verdict(probes: ProbePrediction) -> str:
    if probes.mean_delay_ms is None:
        return "Every probe would be lost."
    delay = "round-trip time" if probes.round_trip else "one-way delay"
    loss = _loss(probes.loss_rate)
    return f"Probes would see a mean {delay} of {probes.mean_delay_ms:,.2f} ms and {loss} loss."
