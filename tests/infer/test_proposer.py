"""The shipped networks suit the code, and the script that remakes them works."""

import io

import numpy as np
import pytest

from nettwin._infer.contest import proposer
from nettwin._infer.contest.network import network_from, sigmoid, softmax
from tools.proposer import log_examples
from tools.proposer.__main__ import stored
from tools.proposer.examples import examples
from tools.proposer.train import train

pytestmark = pytest.mark.usefixtures("need_compiled")


@pytest.fixture(scope="module")
def unseen():
    return examples(range(1_000_000, 1_000_640))


def test_the_shipped_networks_read_paths_that_they_never_saw(unseen):
    """This fails if the features or the engine have changed under them."""
    outputs = np.array([proposer.read(one.description, one.scales, one.protocol).whole for one in unseen])
    labels = np.array([one.labels for one in unseen])
    queues = softmax(outputs[:, proposer.QUEUES]).argmax(1) == labels[:, proposer.QUEUES].argmax(1)
    assert queues.mean() > 0.75  # always saying FIFO gives 0.55
    said, there = sigmoid(outputs[:, proposer.FLAGS]) > 0.5, labels[:, proposer.FLAGS] > 0
    assert (said & there).sum() > 0.55 * there.sum()
    assert (said & there).sum() > 0.8 * said.sum()


def test_the_networks_for_logs_find_rates_and_round_trips_that_no_sample_shows():
    logs = log_examples.examples(range(1_000_000, 1_000_120))
    readings = np.array([proposer.read(one.description, one.scales, one.protocol).whole for one in logs])
    rates = np.array([one.labels[proposer.MEANS][0] for one in logs])  # over the highest rate logged
    assert np.nanmean(np.abs(readings[:, proposer.MEANS][:, 0] - rates)) < 0.7 * np.nanmean(np.abs(rates))
    said = [
        proposer.empty_rtt_s(one.description, one.scales, one.protocol) / one.scales.rtt_s for one in logs
    ]
    truth = np.array([one.least_rtt for one in logs])
    assert np.abs(np.log(said) - truth).mean() < 0.7 * np.abs(truth).mean()


def test_training_learns_its_examples_and_survives_the_file(unseen):
    few = unseen[:60] * 16
    model = train(few)
    whole = network_from(dict(np.load(io.BytesIO(stored(model)))), "whole")
    inputs = [
        proposer.whole_inputs(one.description, proposer.context(one.scales, one.protocol)) for one in few
    ]
    said = whole.outputs(np.array(inputs))[:, proposer.QUEUES].argmax(1)
    assert np.mean(said == [one.labels[proposer.QUEUES].argmax() for one in few]) > 0.9
