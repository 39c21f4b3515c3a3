"""The network of `streamdehaze.haze.reading`, in the form in which it is fitted."""

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from streamdehaze.haze import reading
from streamdehaze.haze.survey import FEATURE_COUNT
from streamdehaze.kernels.grid.network import CHANNEL_GROUP
from streamdehaze.picture import Floats
from tools.teacher import COMPONENTS

_DROPOUT = 0.05  # of the summary


class Answers(NamedTuple):
    """One row for each example. The first two are scores, not yet squeezed into 0 to 1."""

    reading: Tensor
    gauge: Tensor
    components: Tensor  # of the teacher's features; the product has no use for these


class Student(nn.Module):
    """`reading._judge`, with batch normalisation that is folded into the weights afterwards."""

    def __init__(self) -> None:
        super().__init__()
        widths = [FEATURE_COUNT, *(channels for channels, _ in reading.CONVOLUTIONS)]
        self.stages = nn.ModuleList(
            nn.Sequential(nn.Conv2d(inputs, channels, 3, stride, 1), nn.BatchNorm2d(channels))
            for inputs, (channels, stride) in zip(widths, reading.CONVOLUTIONS, strict=False)
        )
        self.hidden = nn.Sequential(
            nn.Linear(2 * sum(widths[1:]), reading.HIDDEN), nn.BatchNorm1d(reading.HIDDEN)
        )
        self.verdict = nn.Linear(reading.HIDDEN, len(reading.Reading._fields))
        self.gauge = nn.Linear(reading.HIDDEN + widths[-1], reading.GAUGE_HIDDEN)
        self.veil = nn.Linear(reading.GAUGE_HIDDEN, 4)
        self.components = nn.Linear(reading.HIDDEN, COMPONENTS)

    def forward(self, images: Tensor) -> Answers:
        """Judge features of the shape (examples, features, rows, columns)."""
        summary = []
        for stage in self.stages:
            images = stage(images).relu_()
            # Unlike `mean` and `amax`, these keep the channels last, which is quicker.
            pools = functional.avg_pool2d, functional.max_pool2d
            summary += [pool(images, images.shape[2]).flatten(1) for pool in pools]
        hidden = self.hidden(functional.dropout(torch.cat(summary, 1), _DROPOUT, self.training))
        hidden, places = hidden.relu(), images.permute(0, 2, 3, 1)
        places = torch.cat([hidden[:, None, None].expand(*places.shape[:3], -1), places], 3)
        blocks = self.veil(self.gauge(places).relu()).permute(0, 3, 1, 2)
        gauge = functional.pixel_shuffle(blocks, 2)[:, 0]
        return Answers(self.verdict(hidden).float(), gauge.float(), self.components(hidden).float())

    def layers(self) -> list[Floats]:
        """Return the weights as the product reads them."""
        network, layers = copy.deepcopy(self).eval(), []
        for stage in network.stages:
            fused = nn.utils.fuse_conv_bn_eval(*stage)
            layers.append((fused.weight.permute(2, 3, 1, 0).flatten(0, 2), fused.bias))
        hidden = nn.utils.fuse_linear_bn_eval(*network.hidden)
        for dense in hidden, network.verdict, network.gauge, network.veil:
            layers.append((dense.weight.T, dense.bias))
        arrays = [torch.vstack(layer).detach().numpy() for layer in layers]
        return [np.pad(array, [(0, 0), (0, -array.shape[1] % CHANNEL_GROUP)]) for array in arrays]
