"""SAM 2.1 tiny as published, through `transformers`: the reference for our graphs, and the time that they save.

It needs torch and transformers, which the package does not: `python -m tools.bench.published_sam2`.
"""

import time
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.truth import prompt_from
from contour_tracker.models.layers import Weights
from contour_tracker.models.runtime import normalised
from contour_tracker.models.sam2.layout import TRAINED_SIZE
from contour_tracker.models.sam2.network import Label, Sam2, Slot
from contour_tracker.models.weights import SAM2, default_folder, read_weights
from tools.bench.contenders import Entry
from tools.bench.davis import DAVIS, load_sequence
from tools.bench.table import print_table

SEQUENCE, FRAMES = "hockey", 3
COMPARED_SIZE = 448  # the least at which the published attention windows tile the image


def reference(images: Sequence[Image], box: Array, size: int) -> tuple[list[Array], list[float]]:
    """The published network's log-odds on square images, from a box's corners on the first, and its CPU seconds."""
    import torch
    import transformers

    torch.set_num_threads(1)
    config: Any = transformers.Sam2VideoConfig.from_pretrained(SAM2.repository)
    config.image_size = config.prompt_encoder_config.image_size = size
    config.vision_config.backbone_feature_sizes = [[size // step] * 2 for step in (4, 8, 16)]
    config.memory_attention_rope_feat_sizes = [size // 16] * 2
    model = transformers.Sam2VideoModel.from_pretrained(SAM2.repository, config=config)
    video = torch.from_numpy(np.array([normalised(image) for image in images])).permute(0, 3, 1, 2)
    session = transformers.Sam2VideoInferenceSession(video, size, size, dtype=torch.float32)
    corners = {
        "point_coords": torch.tensor(box, dtype=torch.float32)[None, None],
        "point_labels": torch.tensor([[[2, 3]]]),
    }
    session.add_point_inputs(session.obj_id_to_idx(1), 0, corners)
    session.obj_with_new_inputs = [1]
    masks, seconds = [], []
    with torch.inference_mode():
        for number in range(len(images)):
            began = time.process_time()
            masks.append(model(session, frame_idx=number).pred_masks[0, 0].numpy())
            seconds.append(time.process_time() - began)
    return masks, seconds


def ours(weights: Weights, images: Sequence[Image], box: Array, exact: bool) -> list[Array]:
    """The same two steps on our graphs: a prompt, and the next frame from the memory."""
    network = Sam2(Sam2.build(weights, exact), canvas=len(images[0]))
    first = network.encode(images[0])
    prompted = network.prompt(first, box, [Label.TOP_LEFT, Label.BOTTOM_RIGHT])
    mask = cv2.resize(prompted.log_odds[0], images[0].shape[:2]) > 0
    keyframe = network.memorise(first, mask.astype(np.float32), Slot.PROMPT)
    found = network.recall(network.encode(images[1]), [keyframe], prompted.pointers[:1], np.ones(1))
    return [prompted.log_odds[0], found.log_odds[1 + found.overlaps[1:].argmax()]]


def main() -> None:
    images, truths = load_sequence(DAVIS, SEQUENCE, FRAMES)
    x, y, width, height = np.array(prompt_from(truths[0], "box"))
    corners = np.array([[x, y], [x + width, y + height]]) / truths[0].shape[::-1]

    def squares(size: int) -> tuple[list[Image], Array]:
        return [cv2.resize(image, (size, size), interpolation=cv2.INTER_AREA) for image in images], size * corners

    (small, box), weights, rows = squares(COMPARED_SIZE), read_weights(default_folder(), SAM2), []
    theirs, _ = reference(small[:2], box, COMPARED_SIZE)
    for title, exact in ("32 bits", True), ("8 bits", False):
        pairs = zip(ours(weights, small, box, exact), theirs, strict=True)
        rows.append([title, *(f"{jaccard(a > 0, b > 0):.4f}" for a, b in pairs)])
    print_table(["overlap with the reference", "from a box", "from the memory"], rows)

    seconds = np.mean(reference(*squares(TRAINED_SIZE), TRAINED_SIZE)[1][1:])
    unit = np.mean([result.seconds for result in Entry("CSRT").run(5 * images, truths[0])[1:]])
    print(f"As published, a frame takes {seconds:.1f} s, which is {seconds / unit:.0f} times CSRT's time.")


if __name__ == "__main__":
    main()
