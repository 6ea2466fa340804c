# Every parameter at its default. Copy this file, keep what you change, and pass it as
#   ros2 launch contour_tracker tracker.launch.py params_file:=my.yaml
#   contour-tracker track INPUT --params my.yaml --out DIR
/**:
  ros__parameters:
    # The tracking method. One of fusion, pixelwise, bayes, observer, local_ekf, particle, affine_particle,
    # cascade_particle, centroid.
    tracker: "fusion"
    # The pretrained models: auto (those that have been fetched), none, or the folder that holds them.
    model: "auto"
    # DINOv2's work for all targets together. Verifying one target counts 1, and a search 2 to 4. A number from 0.1
    # to 1000 queries/s.
    model_budget: 10.0
    # The node's time for segmenting one frame, over all targets. Those that have waited longest go first. A number
    # from 0.001 to 60 s.
    frame_budget: 0.08
    # How many cores share the targets and the networks. More take less time and more CPU. A whole number from 1 to
    # 64.
    threads: 1
    # Starts a target in this box: [x, y, width, height], or the text X,Y,W,H.
    initial_box: ""
    # Starts a target from a click here: [x, y], or the text X,Y.
    initial_point: ""
    # Starts a target for each value in this mask file, which has the image's size.
    initial_mask: ""
    # Whether to listen to `image` or to `image/<transport>`. One of raw, compressed, ffmpeg, foxglove.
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
    # The frame of `~/pose`, `/tf`, `~/detections_3d` and `~/markers`; empty is the image's.
    target_frame: ""
    # What the 3D pose describes: the visible `surface`, or a frame that is fixed to a `rigid` object. One of
    # surface, rigid.
    pose_model: "surface"
    # The id of the target that `~/pose` follows; empty is the oldest.
    pose_target: ""
    # The classes of `detections` to follow: a list, or A,B. Empty is all.
    detection_classes: ""
    # The least score of a detection that counts. A number from 0 to 100.
    detection_score: 0.5
    # A target that a detector started is removed once it has been lost for this long; 0 is never. A number from 0
    # to 1000000 s.
    detection_timeout: 5.0
    # A target that was detected only once is removed when this many detection messages have missed it; 0 is never.
    # A whole number from 0 to 1000000.
    detection_misses: 3
    # Names for numbered classes: a list in the order of their numbers, or such text as 0=person,41=cup.
    detection_names: ""
    # The image size that the boxes refer to: [width, height], or the text W,H. Empty is the camera's.
    detection_size: ""
    # How the detector brought the image to `detection_size`: by stretching, or by even padding or cropping. One of
    # stretch, pad, crop.
    detection_fit: "stretch"
    # The folder of saved targets, which are loaded at start. Empty is none.
    targets_folder: ""
    # Whether the node keeps `targets_folder` up to date with its users' targets.
    autosave: false
    # Whether the node configures and activates itself at start.
    autostart: true
    # How old a prompt's frame may be. A number from 0 to 60 s.
    history_seconds: 5.0
    # Most memory that old frames may take. A number from 0 to 16000 MB.
    history_megabytes: 256.0

    fusion:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 15000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # For `learned`: the cost of a boundary off the image's edges. Less keeps thin parts, and more resists noise. A
      # number from 0 to 20 log-odds per cell.
      smoothing: 3.0

    pixelwise:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 12000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # Gaussians in each class's mixture; 1 is the paper's model. A whole number from 1 to 16.
      components: 4
      # Model colour where the image has it; false models brightness alone.
      colour: true
      # Share of the object's mixture that each frame replaces. More also learns leaks sooner. A number from 0 to 1.
      learning_rate: 0.005
      # Share of the background's mixture that each frame replaces. A number from 0 to 1.
      background_learning_rate: 0.2
      # How strongly the prior favours the target's expected ellipse and area; 0 is the paper's uniform prior. A
      # number from 0 to 20 log-odds.
      position_prior: 2.0
      # The most that a pixel can contribute on one frame; 0 sets no limit. A number from 0 to 100 log-odds.
      evidence_limit: 6.0
      # Q: variance that a log-likelihood gains per frame. More follows deformation sooner. A number from 0 to 100.
      process_noise: 0.3
      # The noise's standard deviation; 0 estimates it. A number from 0 to 255 grey levels.
      image_noise: 0.0
      # How often the noise is estimated; 0 is once, at the start. A whole number from 0 to 1000 frames.
      noise_interval: 10
      # Added to R for the errors that are not the image's noise; 0 is the paper's R. A number from 0 to 100.
      model_noise: 0.4
      # For the mixtures: neighbours in the distributed filter; 0 filters pixels alone. One of 0, 4, 8.
      neighbours: 8
      # A fixed gain; 0 keeps the optimal one. A number from 0 to 1.
      gain: 0.0

    bayes:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 7000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # Gaussians in each class's mixture; 1 is the paper's model. A whole number from 1 to 16.
      components: 4
      # Model colour where the image has it; false models brightness alone.
      colour: true
      # Share of the object's mixture that each frame replaces. More also learns leaks sooner. A number from 0 to 1.
      learning_rate: 0.005
      # Share of the background's mixture that each frame replaces. A number from 0 to 1.
      background_learning_rate: 0.2
      # How strongly the prior favours the target's expected ellipse and area; 0 is the paper's uniform prior. A
      # number from 0 to 20 log-odds.
      position_prior: 2.0
      # The most that a pixel can contribute on one frame; 0 sets no limit. A number from 0 to 100 log-odds.
      evidence_limit: 6.0

    observer:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 16000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # How the shape moves: only with the pose, along a steady velocity field, or along one that moves with it. One
      # of constant_group_velocity, constant_velocity, advected_velocity.
      prediction: "advected_velocity"
      # How the measured shape corrects the predicted one. One of geometric_averaging, error_flow.
      correction: "geometric_averaging"
      # K11: the measured shape's weight. Less smooths more and follows change later. A number from 0.01 to 1.
      shape_gain: 0.55
      # K12 over K11: how far the velocity's error moves the shape at once. A number from 0 to 1.
      flow_gain: 1.0
      # K22: the measured velocity's weight. A number from 0 to 1.
      velocity_gain: 0.5
      # Raise K11 where the flow fails to explain the image, as behind a fast limb.
      adaptive: true
      # Caps the predicted and the measured shape, so that neither dominates. A number from 0.5 to 6 log-odds.
      evidence_limit: 3.0

    local_ekf:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 12000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # 1 filters the curve's position; 2 also its normal velocity. One of 1, 2.
      order: 2
      # How the second order predicts the velocity. One of constant_velocity, curvature.
      model: "curvature"
      # How far the curve strays from its prediction in a second. More follows deformation sooner. A number from 0 to
      # 10 target sizes.
      position_noise: 0.025
      # How much the normal velocity changes in a second. A number from 0 to 100 target sizes / s.
      velocity_noise: 0.3
      # a / mu of the curvature model: how hard bends straighten. A number from 0 to 10 (target sizes / s)^2.
      tension: 0.01
      # Enlarge the variances where prediction and measurement differ beyond them.
      adaptive: true
      # Add to sigma the errors that the filter cannot see; false reports its P alone.
      widen: true
      # A fixed gain; 0 keeps the Kalman gain. A number from 0 to 1.
      gain: 0.0

    particle:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 12000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # P: how many contours are kept. A whole number from 1 to 1000.
      particles: 50
      # K: past steps that the motion is fitted to. A whole number from 1 to 60 frames.
      history: 6
      # L: order of the polynomial for the rigid velocity. A whole number from 0 to 5.
      polynomial_order: 1
      # Spread of the particles' noise per unit of the fits' residual. A number from 0 to 10.
      noise_gain: 0.5
      # k in the likelihood exp(-d^2 / (k A)). More trusts each observed contour less. A number from 1e-05 to 1.
      tolerance: 0.002
      # The Hausdorff distance d, unless guided; one_sided is the paper's. One of symmetric, one_sided.
      distance: "symmetric"
      # Draw the particles near the observed contour.
      guided: true

    affine_particle:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 16000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # What the energy works on. One of log_odds, grey, colour.
      values: "log_odds"
      # Add the shift that the segmentation finds to every translation.
      localise: true
      # Descend on the last frame, before the affine map.
      descend_first: false
      # How many curves are kept. A whole number from 1 to 1000.
      particles: 40
      # The share of the last motion that is repeated; the paper's B1 - 1 and -B2. A number from 0 to 1.
      momentum: 0.7
      # B0 for the translation: its spread per frame. A number from 0 to 0.5 target sizes.
      translation_noise: 0.03
      # B0 for rotation, scale and shear: their spread per frame. A number from 0 to 0.2.
      linear_noise: 0.015
      # Chan-Vese steps per frame. More follows faster deformation. A whole number from 0 to 100.
      descent_steps: 8
      # mu: the energy of the curve's length. More is smoother. A number from 0 to 20.
      length_weight: 0.5
      # The misplaced share of the target's area that adds 1 to the energy. A number from 0.0001 to 10.
      temperature: 0.01

    cascade_particle:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 10000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # N1: particles in the first stage. A whole number from 1 to 500.
      particles: 20
      # N2: particles in the second stage. A whole number from 1 to 500.
      second_stage_particles: 20
      # B: spread of a particle's position and scale per frame. A number from 0 to 0.5 target sizes.
      motion_noise: 0.04
      # Move the particles with the optical flow; false keeps a constant velocity.
      optical_flow: true
      # The last step's share of a particle's velocity. A number from 0 to 1.
      velocity_gain: 0.5
      # Shift the particles to the most confidence, and ignore confidence far from it.
      detection: true
      # How far the confidence pushes the snake along its normal. A number from 0 to 5 cells a step.
      pressure: 1.5
      # Weigh each forest by its recent skill, and rarely learn the object's rim.
      guarded_learning: true
      # Trees in each of the two forests. A whole number from 1 to 100.
      trees: 30
      # T: how long the forests keep a sample. A whole number from 1 to 200 frames.
      memory: 40
      # Descent steps per frame. More follows faster deformation. A whole number from 0 to 100.
      snake_steps: 12
      # alpha: the snake's resistance to stretching. A number from 0 to 1.
      elasticity: 0.4
      # beta: the snake's resistance to bending. A number from 0 to 1.
      rigidity: 0.2
      # gamma: the pull of the image's edges. A number from 0 to 1.
      edge_weight: 0.6
      # lambda: the pull of the forests' confidence map; 0 gives an ordinary snake. A number from 0 to 1.
      confidence_weight: 0.8
      # tau: how much the forests' score weighs a particle. A number from 0 to 100.
      classifier_gain: 1.0
      # sigma_s: less makes the snake energy weigh more. A number from 0.01 to 100.
      snake_sigma: 0.85
      # sigma_b: less makes the bending energy weigh more. A number from 0.01 to 100.
      bending_sigma: 0.08

    centroid:
      # Size of the window that the target is resampled to. More gives finer contours and takes longer. A whole number
      # from 1000 to 250000 cells.
      window_cells: 7000
      # Seeds all randomness: the same input gives the same output. A whole number from 0 to 2147483647.
      seed: 0
      # Search the whole image for a target that is lost; false leaves it lost.
      recover: true
      # False runs the method alone, with no search, trimming or relocation.
      supervise: true
      # The most frames in a row on which the mask is only propagated; 0 segments every frame. A whole number from 0
      # to 100.
      max_carried: 8
      # What tells the object from its background. Auto is sam2 if `model` has its weights, and else learned. One of
      # auto, sam2, learned, mixture, gaussian.
      segmentation: "auto"
      # The side of SAM 2's input, in multiples of 32; small targets use 70% of it. More is finer, but slower. A whole
      # number from 160 to 448 px.
      crop_size: 224
      # The source of edge points; the paper's is the image. One of probability, image.
      edges: "probability"
      # How model points share the edge points. One of fuzzy_c_means, c_means, snake, elastic_net, kohonen.
      weighting: "fuzzy_c_means"
      # f of fuzzy c-means. More shares an edge more widely. A number from 1.1 to 4.
      fuzziness: 2.0
      # Standard deviation of the window in which edges attract, at its widest. More follows faster change. A number
      # from 0.01 to 1 target sizes.
      reach: 0.15
      # Narrow the window and stiffen the template as the fit improves.
      narrowing: true
      # Start the fit where a search finds the shape, if that fits better than the prediction.
      localise: true
      # Pull toward the first shape, where 1 is a fully seen edge's. 0 lets the outline deform; 0.08 is rigid. A
      # number from 0 to 100.
      stiffness: 0.0
      # Control points of the spline. More follows finer detail. A whole number from 4 to 128.
      control_points: 32
