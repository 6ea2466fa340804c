"""The measurements that the papers' trackers use."""
