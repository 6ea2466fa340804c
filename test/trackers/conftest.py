import numpy as np
import pytest

from tools.experiments.running import track


@pytest.fixture
def bite_shares():
    def bite_shares(name, lasting=1, **parameters):
        """A still disc loses a bite for some frames. The share of it that the mask lacks, on three frames from then."""
        rng, (y, x) = np.random.default_rng(0), np.mgrid[-60:60, -80:80]
        disc = np.hypot(x, y) <= 30
        bite = disc & (np.hypot(x - 30, y) <= 9)
        masks = [disc] * 10 + [disc & ~bite] * lasting + [disc] * (3 - lasting)
        images = [rng.normal(np.where(mask, 200, 80), 8).clip(0, 255).astype(np.uint8) for mask in masks]
        return np.array([1 - outcome.mask[bite].mean() for outcome in track(name, images, disc, **parameters)[9:]])

    return bite_shares
