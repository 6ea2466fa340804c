"""The mask decoder, and the small network that turns a mask into its prompt."""

import numpy as np

from contour_tracker.models.layers import Layers, Linear
from contour_tracker.models.onnx_graph import integers

_AT = "mask_decoder"
_EPSILON = 1e-5


def decoder(net: Layers) -> bytes:
    """From features and points to four masks' log-odds, their predicted overlaps, presence, and four pointers."""
    x, middle, fine, points, positions = map(net.input, ("tokens", "middle", "fine", "points", "positions"))
    outputs = np.vstack(
        [net.weights[f"{_AT}.{name}.weight"] for name in ("obj_score_token", "iou_token", "mask_tokens")]
    )
    t, x = _two_way_transformer(net, net.add("Concat", outputs[None], points, axis=1), x, positions)

    x = net.gelu(net.norm(net.sum(_enlarged(net, x, f"{_AT}.upscale_conv1"), middle), f"{_AT}.upscale_layer_norm"))
    x = net.gelu(net.sum(_enlarged(net, x, f"{_AT}.upscale_conv2"), fine))

    def head(name: str, *rows: int) -> str:
        y = net.add("Gather", net.reshape(t, -1, 256), integers(*rows))
        y = net.relu(net.dense(net.relu(net.dense(y, f"{name}.proj_in")), f"{name}.layers.0"))
        return net.dense(y, f"{name}.proj_out")

    filters = net.add("Concat", *(head(f"{_AT}.output_hypernetworks_mlps.{i}", 2 + i) for i in range(4)), axis=0)
    masks, overlaps = net.add("Gemm", filters, x, transB=1), net.add("Sigmoid", head(f"{_AT}.iou_prediction_head", 1))
    return net.serialised(
        masks, overlaps, head(f"{_AT}.pred_obj_score_head", 0), head("object_pointer_proj", 2, 3, 4, 5)
    )


def mask_embedder(net: Layers) -> bytes:
    """From a mask's log-odds, at a quarter of the crop's size, to what is added to each token, row by row."""
    x, at = net.input("log_odds"), "prompt_encoder.mask_embed"
    for i in (1, 2):
        x = net.gelu(net.norm(net.convolution(x, f"{at}.conv{i}", stride=2), f"{at}.layer_norm{i}"))
    return net.serialised(net.reshape(net.dense(x, f"{at}.conv3"), -1, 256))


def _two_way_transformer(net: Layers, first: str, x: str, positions: str) -> tuple[str, str]:
    """The prompt's tokens `first` and the image's tokens `x` attend to each other by turns."""

    def attend(q: str, k: str, v: str, name: str) -> str:
        q, k, v = (net.dense(y, f"{name}.{part}_proj") for y, part in zip((q, k, v), "qkv", strict=True))
        return net.dense(net.attention(q, k, v, 8), f"{name}.o_proj")

    def step(y: str, change: str, name: str) -> str:
        return net.norm(net.sum(y, change), name, _EPSILON)

    t = first
    for i in range(2):
        at, placed = f"{_AT}.transformer.layers.{i}", net.sum(x, positions)
        if i == 0:
            t = net.norm(attend(t, t, t, f"{at}.self_attn"), f"{at}.layer_norm1", _EPSILON)
        else:
            t = step(t, attend(q := net.sum(t, first), q, t, f"{at}.self_attn"), f"{at}.layer_norm1")
        t = step(t, attend(net.sum(t, first), placed, x, f"{at}.cross_attn_token_to_image"), f"{at}.layer_norm2")
        t = step(t, net.dense(net.relu(net.dense(t, f"{at}.mlp.proj_in")), f"{at}.mlp.proj_out"), f"{at}.layer_norm3")
        x = step(x, attend(placed, net.sum(t, first), t, f"{at}.cross_attn_image_to_token"), f"{at}.layer_norm4")
    last = attend(net.sum(t, first), net.sum(x, positions), x, f"{_AT}.transformer.final_attn_token_to_image")
    return step(t, last, f"{_AT}.transformer.layer_norm_final_attn"), x


def _enlarged(net: Layers, x: str, name: str) -> str:
    """A transposed 2 x 2 convolution. In the layout's order, a token's four children simply follow each other."""
    kernel, bias = net.weights[f"{name}.weight"], net.weights[f"{name}.bias"]
    layer = Linear(kernel.transpose(0, 2, 3, 1).reshape(len(kernel), -1), np.tile(bias, 4))
    return net.reshape(net.dense(x, layer), -1, len(bias))
