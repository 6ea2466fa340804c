"""SAM 2.1 tiny (Ravi et al. 2024), for crops far smaller than the 1024 pixels that it was trained on."""
