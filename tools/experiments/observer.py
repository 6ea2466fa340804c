"""The contour observer's predictions and corrections on the noisy scenes, beside its unfiltered measurement."""

from tools.experiments.unfiltered import noisy_scene_table

VARIANTS = [
    {},
    {"prediction": "constant_velocity"},
    {"prediction": "constant_group_velocity"},
    {"correction": "error_flow"},
]

if __name__ == "__main__":
    noisy_scene_table("observer", VARIANTS)
