# Every parameter at its default. Copy this file, keep what you change, and pass it as
#   ros2 launch contour_tracker tracker.launch.py params_file:=my.yaml
#   contour-tracker track INPUT --params my.yaml --out DIR
/**:
  ros__parameters:
    # The tracking method. One of pixelwise, bayes.
    tracker: "pixelwise"
    # Starts a target in this box: [x, y, width, height], or the text X,Y,W,H.
    initial_box: ""
    # Starts a target for each value in this mask file, which has the image's size.
    initial_mask: ""
    # Whether to listen to `image` or to `image/compressed`. One of raw, compressed.
    image_transport: "raw"
    # Whether to listen to `depth` or to `depth/compressedDepth`. One of raw, compressedDepth.
    depth_transport: "raw"
    # Whether images are raw (K and D apply) or rectified (P applies); auto looks for `rect` in the topic's name.
    # One of auto, raw, rectified.
    image_geometry: "auto"
    # Greatest difference between the stamps of an image and its depth. A number from 0 to 10 s.
    depth_tolerance: 0.05
    # The targets' distance along z, for when there is no depth image; 0 if unknown. A number from 0 to 100000 m.
    target_depth: 0.0
    # The length of the targets' major axis, for when there is no depth; 0 if unknown. A number from 0 to 10000 m.
    target_size: 0.0
    # How old a prompt's frame may be. A number from 0 to 60 s.
    history_seconds: 5.0
    # Most memory that old frames may take. A number from 0 to 16000 MB.
    history_megabytes: 256.0

    pixelwise:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 8000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Gaussians in each class's mixture; 1 is the paper's model. A whole number from 1 to 16.
      components: 5
      # Model colour where the image has it; false models brightness alone.
      colour: true
      # Share of the object's mixture that each frame replaces. More also learns leaks sooner. A number from 0 to 1.
      learning_rate: 0.005
      # Share of the background's mixture that each frame replaces. A number from 0 to 1.
      background_learning_rate: 0.2
      # How strongly the prior favours the target's expected ellipse and area; 0 is the paper's uniform prior. A
      # number from 0 to 20 log-odds.
      position_prior: 2.0
      # Q: variance that a log-likelihood gains per frame. More follows deformation sooner. A number from 0 to 100.
      process_noise: 0.3
      # Standard deviation of the image noise; 0 estimates it from the image. A number from 0 to 255 grey levels.
      image_noise: 0.0
      # Added to R for what the mixtures fail to describe; 0 is the paper's R. A number from 0 to 100.
      model_noise: 0.4
      # Neighbours in the distributed filter; 0 filters pixels alone. One of 0, 4, 8.
      neighbours: 8
      # A fixed gain in place of the optimal one; 0 keeps the optimal gain. A number from 0 to 1.
      gain: 0.0

    bayes:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 8000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Gaussians in each class's mixture; 1 is the paper's model. A whole number from 1 to 16.
      components: 5
      # Model colour where the image has it; false models brightness alone.
      colour: true
      # Share of the object's mixture that each frame replaces. More also learns leaks sooner. A number from 0 to 1.
      learning_rate: 0.005
      # Share of the background's mixture that each frame replaces. A number from 0 to 1.
      background_learning_rate: 0.2
      # How strongly the prior favours the target's expected ellipse and area; 0 is the paper's uniform prior. A
      # number from 0 to 20 log-odds.
      position_prior: 2.0
