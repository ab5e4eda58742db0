"""A small neural network, as plain arrays."""

from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
_FARTHEST: Final = 6.0  # standard deviations; an input unlike any seen in training counts as merely extreme


class Network(NamedTuple):
    """Fully connected layers with rectifiers between them, on inputs less `centre` and over `spread`."""

    centre: Singles
    spread: Singles
    weights: list[Singles]
    biases: list[Singles]

    def activations(self, inputs: NDArray[np.floating]) -> list[Singles]:
        """Of each layer: the scaled inputs first, and the outputs last."""
        layers = [np.clip((inputs.astype(np.float32) - self.centre) / self.spread, -_FARTHEST, _FARTHEST)]
        for weights, biases in zip(self.weights, self.biases, strict=True):
            layers.append(layers[-1] @ weights + biases)
            if weights is not self.weights[-1]:
                np.maximum(layers[-1], 0.0, out=layers[-1])
        return layers

    def outputs(self, inputs: NDArray[np.floating]) -> NDArray[np.float64]:
        return self.activations(inputs)[-1].astype(np.float64)

    def arrays(self, name: str) -> dict[str, NDArray[np.floating]]:
        """For a file. Half precision is enough for the weights."""
        found: dict[str, NDArray[np.floating]] = {
            f"{name} centre": self.centre,
            f"{name} spread": self.spread,
        }
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            found |= {f"{name} weights {layer}": weights.astype(np.float16), f"{name} biases {layer}": biases}
        return found


def network_from(arrays: Mapping[str, NDArray[np.floating]], name: str) -> Network:
    def named(start: str) -> list[Singles]:
        return [arrays[key].astype(np.float32) for key in sorted(arrays) if key.startswith(f"{name} {start}")]

    return Network(named("centre")[0], named("spread")[0], named("weights"), named("biases"))


def softmax(logits: NDArray[np.floating]) -> NDArray[np.float64]:
    powers = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=-1, keepdims=True))


def sigmoid(logits: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))
