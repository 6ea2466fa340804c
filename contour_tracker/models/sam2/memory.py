"""The memory: the encoder that makes a keyframe of an image and its mask, and the attention that reads keyframes."""

import numpy as np

from contour_tracker.models.layers import Layers, Linear, Normalised

LAYERS = 4
_EPSILON = 1e-5
_SCALE = 1 / 16  # of a product of two vectors of 256


def memory_encoder(net: Layers) -> bytes:
    """From tokens and the whole crop's mask, from -10 to 10, to a keyframe's values and each layer's keys.

    The keys are projected and rotated here, once, and not on each frame that reads them.
    """
    tokens, x, positions, cos, sin = map(net.input, ("tokens", "mask", "positions", "cos", "sin"))
    order, places = net.input("order", "int64"), net.input("places", "int64")

    def listed(image: str) -> str:
        return net.add("Gather", net.reshape(image, -1, 256), order)

    def as_image(rows: str) -> str:
        """The place -1, of a token that is not shown, gets zeros, as if it lay beyond the crop."""
        return net.add("Gather", net.add("Concat", rows, np.zeros((1, 256), np.float32), axis=0), places)

    for i in range(4):
        at = f"memory_encoder.mask_downsampler.layers.{i}"
        x = net.gelu(net.norm(net.convolution(x, f"{at}.conv", stride=2, padding=1), f"{at}.layer_norm"))
    x = net.dense(listed(x), "memory_encoder.mask_downsampler.final_conv")
    x = net.sum(x, net.dense(tokens, "memory_encoder.feature_projection"))
    for i in range(2):
        at = f"memory_encoder.memory_fuser.layers.{i}"
        y = listed(net.convolution(as_image(x), f"{at}.depthwise_conv", padding=3, group=256))
        y = net.gelu(net.dense(net.norm_for_dense(y, f"{at}.layer_norm"), f"{at}.pointwise_conv1"))
        x = net.sum(x, net.dense(y, net.linear(f"{at}.pointwise_conv2").scaled(net.weights[f"{at}.scale"])))
    values = net.dense(x, "memory_encoder.projection")
    placed = net.sum(values, positions)
    keys = [_rotated(net, placed, f"{_layer(i)}.cross_attn_image.k_proj", cos, sin) for i in range(LAYERS)]
    return net.serialised(values, *keys)


def memory_attention(net: Layers) -> bytes:
    """Tells an image's tokens of the keyframes and the pointers. `values` holds those of both, in that order."""
    x, cos, sin, values, pointers = map(net.input, ("tokens", "cos", "sin", "values", "pointers"))

    def attend(q: str, k: str, v: str) -> str:
        return net.add("MatMul", net.add("Softmax", net.add("Gemm", q, k, transB=1, alpha=_SCALE)), v)

    def through(name: str) -> Linear:
        """With one head, the projection of the values can wait for that of the result."""
        return net.linear(f"{name}.v_proj").then(net.linear(f"{name}.o_proj"))

    for i, at in enumerate(map(_layer, range(LAYERS))):
        y = net.norm_for_dense(x, f"{at}.layer_norm1", _EPSILON)
        q, k = (_rotated(net, y, f"{at}.self_attn.{part}_proj", cos, sin) for part in "qk")
        x = net.sum(x, attend(q, k, net.dense(y, through(f"{at}.self_attn"))))

        y = net.norm_for_dense(x, f"{at}.layer_norm2", _EPSILON)
        q = _rotated(net, y, f"{at}.cross_attn_image.q_proj", cos, sin)
        pointer_keys = net.dense(pointers, _halved(net.linear(f"{at}.cross_attn_image.k_proj")))
        k = net.add("Concat", net.input(f"keys{i}"), pointer_keys, axis=0)
        x = net.sum(x, net.dense(attend(q, k, values), through(f"{at}.cross_attn_image")))

        y = net.norm_for_dense(x, f"{at}.layer_norm3", _EPSILON)
        x = net.sum(x, net.dense(net.relu(net.dense(y, f"{at}.linear1")), f"{at}.linear2"))
    return net.serialised(net.norm(x, "memory_attention.layer_norm", _EPSILON))


def _layer(number: int) -> str:
    return f"memory_attention.layers.{number}"


def _halved(layer: Linear) -> Linear:
    """The layer with its even channels first, so that the rotary encoding pairs one half with the other."""
    order = np.r_[0:256:2, 1:256:2]
    return Linear(layer.matrix[:, order], layer.bias[order])


def _rotated(net: Layers, x: str | Normalised, name: str, cos: str, sin: str) -> str:
    """A projection, with each pair of channels turned by an angle that says where its token is."""
    y = net.dense(x, _halved(net.linear(name)))
    swapped = net.add("Concat", *reversed(net.add_several(2, "Split", y, axis=1)), axis=1)
    return net.sum(net.add("Mul", y, cos), net.add("Mul", swapped, sin))
