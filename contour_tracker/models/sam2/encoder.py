"""The image encoder: Hiera, and the neck that joins its last two stages.

Tokens are a list in the order of `Layout`, in which every attention window and every 2 x 2 block is one run. So
windows and pooling need no transposes, and one graph serves every size of crop and any choice of its tiles.
"""

from contour_tracker.models.layers import Layers, Linear
from contour_tracker.models.onnx_graph import integers

_AT = "vision_encoder"

# For each block, its heads and the tokens in its window. The layout sets the large windows, and None is the whole crop.
_LARGE = "large"
_BLOCKS = [(1, 64), (2, 64), (2, 16), (4, 16), *[(4, _LARGE), (4, None)] * 3, (8, _LARGE), (8, _LARGE)]


def encoder(net: Layers) -> bytes:
    """From normalised pixels to tokens of 16 pixels, and to the decoder's features of 8 and of 4."""
    pixels, order, positions = net.input("pixels"), net.input("order", "int64"), net.input("positions")
    windows = net.input("windows", "int64")
    x = net.convolution(pixels, f"{_AT}.backbone.patch_embed.projection", stride=4, padding=3)
    x = net.add("Gather", net.sum(net.reshape(x, -1, 96), positions), order)
    outputs = []
    for number, (heads, window) in enumerate(_BLOCKS):
        outputs.append(x := _block(net, x, f"{_AT}.backbone.blocks.{number}", heads, window, windows))
    fine, middle, coarse, coarsest = (outputs[number] for number in (0, 2, 9, 11))

    coarse = net.reshape(net.dense(coarse, f"{_AT}.neck.convs.1"), -1, 4, 256)
    tokens = net.sum(coarse, net.reshape(net.dense(coarsest, f"{_AT}.neck.convs.0"), -1, 1, 256))
    middle = net.dense(middle, net.linear(f"{_AT}.neck.convs.2").then(net.linear("mask_decoder.conv_s1")))
    fine = net.dense(fine, net.linear(f"{_AT}.neck.convs.3").then(net.linear("mask_decoder.conv_s0")))
    return net.serialised(net.reshape(tokens, 1, -1, 256), middle, fine)


def _block(net: Layers, x: str, at: str, heads: int, window: int | str | None, windows: str) -> str:
    matrix, bias = net.linear(f"{at}.attn.qkv")
    width, pools = len(bias) // 3, f"{at}.proj.weight" in net.weights

    def pooled(y: str) -> str:
        return net.add("ReduceMax", net.reshape(y, -1, 4, width), axes=[1], keepdims=0)

    def windowed(y: str, shrink: int = 1) -> str:
        if window == _LARGE:
            return net.add("Reshape", y, net.add("Concat", windows, integers(-1, width), axis=0))
        return net.reshape(y, -1, window // shrink, width) if isinstance(window, int) else net.reshape(y, 1, -1, width)

    normal = net.norm_for_dense(x, f"{at}.layer_norm1")
    q, k, v = (net.dense(normal, Linear(matrix[:, i : i + width], bias[i : i + width])) for i in (0, width, 2 * width))
    if pools:
        x, q = pooled(net.dense(normal, f"{at}.proj")), pooled(q)
    y = net.attention(windowed(q, 4 if pools else 1), windowed(k), windowed(v), heads)
    x = net.sum(x, net.dense(net.reshape(y, -1, width), f"{at}.attn.proj"))
    y = net.gelu(net.dense(net.norm_for_dense(x, f"{at}.layer_norm2"), f"{at}.mlp.proj_in"))
    return net.sum(x, net.dense(y, f"{at}.mlp.proj_out"))
